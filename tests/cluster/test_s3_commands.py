"""The commands that write, on an index in an object store."""

import shutil

from seqforest_cli.main import main


def test_a_folder_and_a_url_write_the_same(bucket, sample, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    bucket.fill(sample.files)
    shutil.copytree(sample.index, "copy")
    (tmp_path / "new.fa").write_text(">new\nGATTACA\n")
    (tmp_path / "names").write_text(">one of two\n")
    for command in ("append new.fa", "delete -f names", "rollback", "info --generation 3"):
        name, *rest = command.split()
        outputs = []
        for target in (bucket.index, "copy"):
            assert main([name, target, *rest, "--json"]) == 0
            outputs.append(capfd.readouterr().out)
        assert outputs[0] == outputs[1]
    assert '"generation": 3' in outputs[0]
    assert bucket.names("readers") == set()
