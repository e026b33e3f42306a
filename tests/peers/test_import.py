"""From the OPCAdapter's own file to the same values on the same socket."""

import pytest

from harness import adapter as a
from harness import codes as c
from harness.commands import rows, run
from harness.double.server_list import PLANT
from harness.rpc import OPERATOR

BODY = """
  <OPCServer>
    <NAME>{prog_id}</NAME>
    <ComputerName>{host}</ComputerName>
    <OPCGroup>
      <Name>Boiler</Name>
      <IsActive>True</IsActive>
      <UpdateRate>50</UpdateRate>
      <TimeBias>-60</TimeBias>
      <DeadBand>0,5</DeadBand>
      <Items>
        <Item0><ID>Boiler.Temp</ID><AliasName>Temp</AliasName></Item0>
        <Item1><ID>Boiler.Label</ID><AliasName></AliasName></Item1>
      </Items>
    </OPCGroup>
  </OPCServer>
"""
FORMS = {
    "loose": "<OPCadapter configuration>" + BODY + "</ OPCadapter configuration >",
    "well-formed": '<?xml version="1.0"?>\n<OPCadapter>' + BODY + "</OPCadapter>",
}


@pytest.mark.parametrize("form", FORMS)
def test_an_imported_file_serves_its_items(form, machine, launch, tmp_path, monkeypatch):
    file = tmp_path / "adapter.xml"
    file.write_text(FORMS[form].format(prog_id=PLANT.prog_id, host=machine.host))
    assert [row["address"] for row in rows("check", file)] == ["Boiler.Temp", "Boiler.Label"]
    monkeypatch.setenv("OPC_PASSWORD", OPERATOR.password)
    launch(run("import", file, "--user", OPERATOR.user).output)

    variables = a.read_until("Temp", quality=c.GOOD)
    assert {name: one.value for name, one in variables.items()} == {
        "Temp": 81.5,
        "Boiler.Label": b"B-1",
    }
    state = machine.group("Boiler").state
    assert (state.rate, state.deadband, state.bias) == (50, 0.5, -60)
