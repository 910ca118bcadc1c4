"""``pefno dashboard``, with the real client's code before a stand-in for the server."""

import json
import socket
from types import SimpleNamespace

import pytest
import wandb
import yaml
from wandb.sdk.lib.service import service_process

from lightning_pefno.cli import main
from tests.helpers import ROOT, dashboard_keys, error_line

pytestmark = pytest.mark.filterwarnings("ignore:Pydantic V1")


class Server:
    """It answers the client's two requests about views. A view without an id is a new one."""

    app_url = "https://example.invalid/"

    def __init__(self):
        self.views, self.projects = {}, []

    def execute_graphql(self, query, variables):
        assert (variables["entityName"], variables["projectName"]) in self.projects
        if "upsertView" in query:
            key = variables.get("id", str(len(self.views)))
            self.views[key] = variables | {"id": key, "updatedAt": "now"}
            return {"upsertView": {"view": self.views[key]}}
        found = [view for view in self.views.values() if view["name"] == variables["viewName"]]
        return {"project": {"allViews": {"edges": [{"node": view} for view in found]}}}

    def api(self):
        return SimpleNamespace(
            _service_api=self,
            settings={"entity": None},
            default_entity="me",
            projects=lambda entity: [SimpleNamespace(name=p) for e, p in self.projects],
            create_project=lambda project, entity: self.projects.append((entity, project)),
        )


@pytest.fixture(autouse=True)
def _unconnected(monkeypatch):
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("it connected"))
    monkeypatch.setattr(service_process, "start", lambda *_: pytest.fail("its service started"))
    monkeypatch.setattr(wandb, "Api", lambda: pytest.fail("it asked for the server"))
    for name in ("WANDB_ENTITY", "WANDB_PROJECT"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("WANDB_MODE", "online")
    monkeypatch.setattr(wandb, "Api", (server := Server()).api)
    return server


def sections(spec):
    return spec["section"]["panelBankConfig"]["sections"]


def test_a_file_is_written_without_connecting(tmp_path):
    path = tmp_path / "view.json"
    assert main(["dashboard", "--out", str(path)]) == 0
    found = sections(json.loads(path.read_text())["spec"])
    assert [section["name"][:2] for section in found] == ["1.", "2.", "3.", "4.", "5."]
    curve = found[1]["panels"][0]["config"]
    assert (curve["metrics"], curve["yLogScale"]) == (["val/div_rms"], True)
    options = {key.replace("init_args.", "") for key in dashboard_keys(path)[1]}
    assert options >= yaml.safe_load((ROOT / "conf/sweep.yaml").read_text())["parameters"].keys()


def test_a_second_call_renews_the_first_view_and_keeps_a_users_section(server, capsys):
    assert main(["dashboard"]) == 0
    assert "example.invalid/me/lightning-pefno?nw=" in capsys.readouterr().out
    (view,) = server.views.values()
    spec = json.loads(view["spec"])
    names = [section["name"] for section in sections(spec)]
    sections(spec)[0]["name"] = "Mine"
    view["spec"] = json.dumps(spec)
    assert main(["dashboard"]) == 0
    (view,) = server.views.values()
    assert [section["name"] for section in sections(json.loads(view["spec"]))] == [*names, "Mine"]
    assert server.projects == [("me", "lightning-pefno")]


def test_a_view_that_cannot_be_read_is_neither_replaced_nor_doubled(server, capsys):
    assert main(arguments := ["dashboard", "--entity=team", "--project=steel"]) == 0
    server.views["0"]["spec"] = "{}"
    assert "did not save" in error_line(capsys, arguments)
    assert [view["spec"] for view in server.views.values()] == ["{}"]


@pytest.mark.parametrize(
    ("options", "words"),
    [([], "wandb login"), (["--out=a.png"], ".json"), (["--project=a/b"], "a/b")],
)
def test_what_cannot_be_done_is_named(options, words, capsys):
    assert words in error_line(capsys, ["dashboard", *options])
