import os

import pytest

from seqforest import BuildError, InputError
from seqforest_builder.service.database import open_database
from seqforest_builder.service.roots import Roots
from seqforest_builder.service.uploads import Uploads


@pytest.fixture
def roots(tmp_path):
    for folder in ("in/sub", "in/state", "more", "in-private", "out/old/segments", "out/trap"):
        (tmp_path / folder).mkdir(parents=True)
    for file in ("in/a", "in/state/a", "more/b", "in-private/a", "out/old/manifest.json"):
        (tmp_path / file).touch()
    links = {
        "in/near": "more/b",
        "in/far": "in-private/a",
        "in/dangling": "in-private/absent",
        "in/door": "in-private",
        "in-private/back": "in/a",
        "out/door": "in",
        "out/trap/work": "in",
        "alias": "more",
    }
    for link, target in links.items():
        (tmp_path / link).symlink_to(tmp_path / target)
    os.mkfifo(tmp_path / "in/pipe")
    inputs = ["memory://bucket/data/", str(tmp_path / "in"), str(tmp_path / "alias")]
    return Roots(inputs, str(tmp_path / "out"), tmp_path / "in/state")


@pytest.mark.parametrize(
    ("name", "place"),
    [
        ("a", "{}/in/a"),
        ("./b", "{}/more/b"),
        ("near", "{}/in/near"),
        ("{}/in//a", "{}/in/a"),
        ("{}/alias/b", "{}/more/b"),
        ("file://{}/in/a", "{}/in/a"),
        ("memory://bucket/data/x/y.fa", "memory://bucket/data/x/y.fa"),
        ("y.fa", "memory://bucket/data/y.fa"),
    ],
)
def test_names_under_a_root_are_found(roots, tmp_path, name, place):
    assert roots.input(name.format(tmp_path)) == place.format(tmp_path)


def test_every_way_out_gets_the_same_refusal(roots, tmp_path):
    names = [
        *("", "-", ".", "a\0", "../in-private/a", "sub/../a", "state/a", "x" * 3000),
        *("far", "dangling", "door/a", "door/absent", "door/back"),
        *(f"{tmp_path}/in-private/{file}" for file in ("a", "absent", "back")),
        *(f"file://{tmp_path}/in-private/a", f"{tmp_path}/in/../in-private/a"),
        *(
            f"memory://bucket/{rest}"
            for rest in ("data2/a", "data/../a", "data/%2e%2e/a", "data/*")
        ),
        *(f"memory://bucket/data/a::file://{tmp_path}/in-private/a", "zip://a::a"),
    ]
    messages = set()
    for name in names:
        with pytest.raises(InputError, match="not under an input root") as caught:
            roots.input(name)
        messages.add(str(caught.value).removeprefix(repr(name)))
    assert len(messages) == 1


@pytest.mark.parametrize(
    ("name", "cause"), [("pipe", "not a plain"), ("sub", "not a plain"), ("absent", "no such file")]
)
def test_an_input_is_a_plain_file(roots, tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        roots.input(f"{tmp_path}/in/{name}")


def test_outputs_stay_under_their_root(roots, tmp_path):
    assert roots.output("a/b.idx/") == roots.output(f"{tmp_path}/out/a/b.idx")
    assert roots.output("old") == f"{tmp_path}/out/old"
    for name in ("", ".", "-", "../x", "door/x", f"{tmp_path}/out2/x", "memory://bucket/data/x"):
        with pytest.raises(InputError, match="not under the builder's output root"):
            roots.output(name)
    with pytest.raises(InputError, match="holds a link"):
        roots.output("trap")
    with pytest.raises(InputError, match="inside another index"):
        roots.output("old/segments/x")


def test_an_output_root_may_be_in_a_bucket(tmp_path):
    roots = Roots([], "s3://bucket/out/", tmp_path)
    assert roots.output("a") == roots.output("s3://bucket/out/a/") == "s3://bucket/out/a"
    for name in ("s3://bucket/out", "s3://bucket/outer/a", "../a", str(tmp_path / "a")):
        with pytest.raises(InputError, match="output root"):
            roots.output(name)


@pytest.mark.parametrize("root", ["absent", "memory://", "zip://a::memory://b"])
def test_a_root_is_one_place(tmp_path, root):
    with pytest.raises(BuildError, match="root must"):
        Roots([root], str(tmp_path), tmp_path / "state")


def test_an_output_root_in_the_state_folder_is_refused(tmp_path):
    with pytest.raises(BuildError, match="lies in the state folder"):
        Roots([], str(tmp_path / "indexes"), tmp_path)


def test_an_output_in_a_bucket_cannot_lie_inside_another_index(tmp_path):
    with pytest.raises(InputError, match="inside another index"):
        Roots([], "s3://bucket/out", tmp_path).output("old/work/new")


def test_sweeping_spares_folders_that_are_no_uploads(tmp_path):
    mine, stale = tmp_path / "uploads" / "photos", tmp_path / "uploads" / ("0" * 32)
    for folder in (mine, stale):
        folder.mkdir(parents=True)
    with open_database(tmp_path) as database:
        Uploads(database, tmp_path / "uploads", 1, 60).sweep()
    assert (mine.exists(), stale.exists()) == (True, False)
