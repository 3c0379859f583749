"""The real parser accepts every command line and variable that deploy/ and its docs hold."""

import json
import re
import shlex

import pytest

from certificates import Authority, tokens_file
from deploy import shipped
from deploy.shipped import Launch
from seqforest.rpc.address import Address
from seqforest_cli import server_options
from seqforest_cli.main import main
from seqforest_cli.variables import name_of

PLATFORMS = [shipped.compose_launches, shipped.kubernetes_launches, shipped.systemd_launches]
# Read by the library, whichever the command.
CACHES = {"SEQFOREST_KERNEL_CACHE", "SEQFOREST_CACHE"}
PAGES = [shipped.ROOT / "docs" / name for name in ("deploying.md", "runbook.md")]


def variables_read(launch):
    parser, _ = launch.parse()
    return {name_of(action) for action in parser._variables} | CACHES


@pytest.mark.parametrize("platform", PLATFORMS)
def test_every_line_parses_and_every_variable_is_read(platform):
    launches = platform().values()
    assert {launch.command for launch in launches} >= set(shipped.JOBS)
    for launch in launches:
        assert set(launch.variables) <= variables_read(launch), launch


@pytest.mark.parametrize("platform", PLATFORMS)
def test_every_server_may_bind_where_it_is_told_to(platform, tmp_path, monkeypatch):
    monkeypatch.setenv("GRPC_VERBOSITY", "ERROR")
    authority = Authority(tmp_path)
    files = {"tls_cert": authority.cert, "tls_key": authority.key, "tls_ca": authority.ca}
    files["tokens"] = tokens_file(tmp_path)
    for launch in platform().values():
        if launch.command in shipped.JOBS:
            options = launch.options
            vars(options).update({key: files[key] for key in files if vars(options).get(key)})
            access = server_options.serving(options, launch.command).access
            access.check_binding(Address.parse(options.listen), "gRPC")
            access.check_binding(Address.parse(options.metrics), "metrics")
            assert access.is_secure == (platform is not shipped.compose_launches)


def test_the_images_commands(capsys):
    instructions = shipped.dockerfile()
    (line,) = [rest for _, rest in instructions if rest.startswith("seqforest ")]
    Launch(shlex.split(line)[1:], {}).parse()
    assert set(shipped.image_variables()) == CACHES
    assert main(json.loads(dict(instructions)["CMD"])) == 0
    assert "shard-server" in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_docs_name_real_commands_and_variables(page):
    text = page.read_text()
    lines = re.findall(r"(?:^|`)seqforest ([a-z][^`\n]*)", text, re.MULTILINE)
    assert lines
    known = set()
    for line in lines:
        # A command's bare name is only mentioned.
        argv = shlex.split(line, comments=True)
        if len(argv) == 1:
            assert main([*argv, "--help"]) == 0
        else:
            known |= variables_read(Launch(argv, {}))
    for launch in shipped.systemd_launches().values():
        known |= variables_read(launch)
    assert set(re.findall(r"SEQFOREST_[A-Z_]+", text)) <= known
