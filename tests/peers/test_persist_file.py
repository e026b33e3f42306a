"""IPersistFile on the server object: rule M5, and who may use it on which files."""

import tomllib

import pytest

from harness import codes as c
from harness.da import listing
from harness.objects import activate, ok
from harness.opc_da1 import IPersist, IPersistFile
from harness.process import USERS, Server, configuration, memory
from harness.rpc import OPERATOR, VIEWER, Login

ADMIN = Login("admin", "Admin-Secret")


def config(source):
    users = [*USERS, {"name": ADMIN.user, "password": ADMIN.password, "role": "admin"}]
    return configuration([memory(source, {"name": "Tag", "type": "int32"})], {}, users)


def running():
    return listing(activate(), c.FLAT)


@pytest.fixture
def server(launch):
    return launch(config("First"))


@pytest.fixture
def folder(server):
    folder = server.config_file.parent
    (folder / "second.toml").write_text(config("Second"))
    return folder


@pytest.fixture
def files(server):
    return activate(ADMIN)[IPersistFile]


@pytest.mark.parametrize("login", [OPERATOR, VIEWER], ids=["operator", "viewer"])
def test_only_an_admin_gets_past_the_class_id(folder, login):
    files = activate(login)[IPersistFile]
    assert ok(files.GetClassID()).clsid == ok(files[IPersist].GetClassID()).clsid == c.TAGWIRE_DA
    for reply in (
        files.IsDirty(),
        files.Load("second.toml", 0),
        files.Save("copy.toml", 0),
        files.SaveCompleted("copy.toml"),
    ):
        assert reply.hr == c.E_ACCESSDENIED
    assert vars(files.GetCurFile()) == {"hr": c.E_ACCESSDENIED, "name": None}
    assert running() == ["First.Tag"]
    assert not (folder / "copy.toml").exists()


@pytest.mark.parametrize("absolute", [False, True])
def test_loading_runs_the_file_and_makes_it_current(server, folder, files, absolute):
    assert ok(files.GetCurFile()).name == str(server.config_file)
    second = folder / "second.toml"
    ok(files.Load(str(second) if absolute else second.name, 0))
    assert running() == ["Second.Tag"]
    assert ok(files.GetCurFile()).name == str(second)
    assert files.IsDirty().hr == c.S_FALSE
    second.write_text(config("Third"))
    server.reload()
    assert running() == ["Third.Tag"]


def test_a_bad_file_changes_nothing(server, folder, files):
    (folder / "broken.toml").write_text("[[source")
    (folder / "misspelt.toml").write_text(config("Second").replace("driver", "drivre"))
    (folder / "binary.toml").write_bytes(b"\xff\xfe\0")
    for name in ("broken.toml", "misspelt.toml", "binary.toml", "missing.toml"):
        assert files.Load(name, 0).hr == c.OPC_E_INVALIDCONFIGFILE, name
    assert running() == ["First.Tag"]
    assert ok(files.GetCurFile()).name == str(server.config_file)


def test_saving(server, folder, files):
    assert files.IsDirty().hr == c.S_FALSE
    server.config_file.write_text(config("Edited"))
    assert files.IsDirty().hr == c.S_OK
    ok(files.Save("copy.toml", 0))
    ok(files.SaveCompleted("copy.toml"))
    assert (folder / "copy.toml").read_text() == config("First")
    assert (files.IsDirty().hr, files.GetCurFile().name) == (c.S_OK, str(server.config_file))
    ok(files.Save(None, 0))
    assert (files.IsDirty().hr, server.config_file.read_text()) == (c.S_FALSE, config("First"))
    ok(files.Save("second.toml", 1))
    assert (folder / "second.toml").read_text() == config("First")
    assert ok(files.GetCurFile()).name == str(folder / "second.toml")


def test_a_copy_is_as_private_as_the_passwords_in_it(server, folder, files):
    server.config_file.chmod(0o600)
    ok(files.Save("copy.toml", 0))
    ok(files.Save(None, 0))
    assert [path.stat().st_mode & 0o077 for path in (folder / "copy.toml", server.config_file)] == [
        0,
        0,
    ]


def test_only_toml_files_in_the_folder_are_touched(tmp_path, folder, files):
    def snapshot():
        found = (path for path in tmp_path.rglob("*") if path.suffix != ".log")
        return {path: path.read_bytes() for path in found if path.is_file()}

    (folder / "under").mkdir()
    for path in (tmp_path / "outside.toml", folder / "under/deep.toml", folder / "notes.txt"):
        path.write_text(config("Other"))
    (folder / "link.toml").symlink_to(tmp_path / "outside.toml")
    (folder / "near.toml").symlink_to("second.toml")
    (folder / "dangling.toml").symlink_to(tmp_path / "new.toml")
    before = snapshot()
    for name in (
        "../outside.toml",
        str(tmp_path / "outside.toml"),
        f"{folder}/../outside.toml",
        f"{folder}-twin/second.toml",
        "under/deep.toml",
        "notes.txt",
        "link.toml",
        "near.toml",
        "dangling.toml",
    ):
        assert [files.Load(name, 0).hr, files.Save(name, 1).hr] == [c.E_ACCESSDENIED] * 2, name
    assert snapshot() == before
    assert running() == ["First.Tag"]


def test_without_a_configuration_there_is_no_file(tmp_path):
    server = Server(tmp_path)
    try:
        server.wait_until_ready()
        stored = tomllib.loads((tmp_path / "state/admin.toml").read_text())
        files = activate(Login(stored["name"], stored["password"]))[IPersistFile]
        assert files.GetCurFile().hr == c.S_FALSE
        assert c.failed(files.Save(None, 0).hr)
        assert c.failed(files.Load(str(tmp_path / "state/admin.toml"), 0).hr)
    finally:
        server.stop()
