"""IOPCItemMgt and IOPCSyncIO. Test names start with the rules they check."""

import pytest

from harness import codes as c
from harness import variant as v
from harness.checks import eventually
from harness.com import IEnumString
from harness.da import SAMPLES, Group, attributes, definition, is_recent
from harness.objects import activate, ok
from harness.opc import IEnumOPCItemAttributes
from harness.variant import Variant


@pytest.mark.parametrize("method", ["AddItems", "ValidateItems"])
def test_c1_c2_i1_i3_results_for_each_item(group, method):
    items = [
        definition("Random.Int4"),
        definition("Random.Nope"),
        definition(""),
        definition("random.int4"),
        definition("Tank.Level", vt=v.ARRAY | v.R8),
        definition("Tank.Level", vt=0x0FFF),
        definition("Tank.Level", vt=v.BSTR),
        definition("Write Only.Int2"),
    ]
    reply = getattr(group.items, method)(items)
    assert reply.hr == c.S_FALSE
    assert reply.errors == [
        *(c.S_OK, c.OPC_E_UNKNOWNITEMID, c.OPC_E_INVALIDITEMID, c.OPC_E_UNKNOWNITEMID),
        *(c.OPC_E_BADTYPE, c.OPC_E_BADTYPE, c.S_OK, c.S_OK),
    ]
    good = [reply.results[n] for n in (0, 6, 7)]
    assert [(r.vt, r.rights) for r in good] == [(v.I4, 1), (v.R8, 3), (v.I2, 2)]
    if method == "AddItems":
        assert attributes(group).keys() == {r.handle for r in good}
    else:
        empty = group.items.CreateEnumerator(IEnumOPCItemAttributes.iid)
        assert (empty.hr, empty.object) == (c.S_FALSE, None)
    assert getattr(group.items, method)(items[1:2]).hr == c.S_FALSE


def test_c3_c4_no_items(group, sink):
    group.advise(sink)
    for reply in (
        group.items.AddItems([]),
        group.items.ValidateItems([]),
        group.items.RemoveItems([]),
        group.items.SetActiveState([], 1),
        group.items.SetClientHandles([], []),
        group.items.SetDatatypes([], []),
        group.sync.Read(c.CACHE, []),
        group.sync.Write([], []),
        group.later.Read([], 1),
        group.later.Write([], [], 2),
    ):
        assert (reply.hr, reply.errors) == (c.E_INVALIDARG, None)


def test_i2_an_id_added_twice(group):
    first, second = group.add("Tank.Level", "Tank.Level")
    ok(group.items.RemoveItems([first]))
    assert group.sync.Read(c.DEVICE, [first, second]).errors == [c.OPC_E_INVALIDHANDLE, c.S_OK]


def test_i4_requested_types(group):
    (handle,) = group.add("Tank.Level", vt=v.I2)
    assert group.values(handle) == [(v.I2, 45)]
    ok(group.items.SetDatatypes([handle], [v.BSTR]))
    assert group.items.SetDatatypes([handle], [v.ARRAY | v.I4]).errors == [c.OPC_E_BADTYPE]
    assert group.values(handle) == [(v.BSTR, "45")]
    ok(group.items.SetDatatypes([handle], [v.EMPTY]))
    assert group.values(handle) == [(v.R8, 45)]


def test_i6_i7_blobs_and_access_paths_are_ignored(group):
    item = definition("Tank.Level", path="COM1", blob=[1, 2, 3])
    assert ok(group.items.ValidateItems([item], 1)).results[0].blob_size == 0
    (added,) = ok(group.items.AddItems([item])).results
    assert (added.blob_size, attributes(group)[added.handle].path) == (0, "")


def test_i8_unknown_handles(group):
    (handle,) = group.add("Tank.Level")
    handles = [c.NO_SUCH_HANDLE, handle]
    replies = [
        group.items.SetActiveState(handles, 0),
        group.items.SetClientHandles(handles, [5, 6]),
        group.items.SetDatatypes(handles, [v.I4, v.R4]),
        group.sync.Read(c.DEVICE, handles),
        group.sync.Write(handles, [Variant(v.R8, 50)] * 2),
    ]
    item = attributes(group)[handle]
    assert (item.active, item.client, item.requested) == (0, 6, v.R4)
    for reply in (*replies, group.items.RemoveItems(handles)):
        assert (reply.hr, reply.errors) == (c.S_FALSE, [c.OPC_E_INVALIDHANDLE, c.S_OK])
    assert group.values(*group.add("Tank.Level")) == [(v.R8, 50)]


def test_i9_i10_attributes(group):
    handles = group.add("Tank.Level", "Tank.Mode", "Tank.Serial")
    found = attributes(group)
    assert [(i.id, i.client, i.vt, i.rights, i.eu_type, i.eu) for i in map(found.get, handles)] == [
        ("Tank.Level", 1, v.R8, 3, 1, (v.ARRAY | v.R8, [40, 70])),
        ("Tank.Mode", 2, v.I4, 3, 2, (v.ARRAY | v.BSTR, ["Off", "On"])),
        ("Tank.Serial", 3, v.BSTR, 1, 0, (v.EMPTY, None)),
    ]
    wrong = group.items.CreateEnumerator(IEnumString.iid)
    assert (wrong.hr, wrong.object) == (c.E_INVALIDARG, None)


@pytest.mark.parametrize(("group_active", "item_active"), [(1, 1), (1, 0), (0, 1)])
def test_r1_r2_r5_r6_activity(opc, group_active, item_active):
    group = Group(opc, active=group_active)
    (handle,) = group.add("Tank.Level", active=item_active)
    group.write(handle, Variant(v.R8, 51))
    (device,), (cache,) = group.read(handle), group.read(handle, source=c.CACHE)
    assert (device.client, device.quality, device.value) == (1, c.GOOD, (v.R8, 51))
    if group_active and item_active:
        assert (cache.quality, cache.value) == (c.GOOD, (v.R8, 51))
    else:
        assert (cache.quality, cache.value.vt) == (c.OUT_OF_SERVICE, v.R8)


def test_c9_cached_timestamps_advance_on_a_steady_value(group):
    (handle,) = group.add("Tank.Level")
    (first,) = group.read(handle)
    assert is_recent(first.time)
    eventually(lambda: group.read(handle, source=c.CACHE)[0].time > first.time, "a newer time")


def test_c5_r6_read_failures(group):
    reply = group.sync.Read(c.DEVICE, group.add("Read Error.Int4", "Write Only.Int4", "Tank.Mode"))
    assert (reply.hr, reply.errors) == (c.S_FALSE, [c.E_FAIL, c.OPC_E_BADRIGHTS, c.S_OK])
    assert [state.value.vt for state in reply.states] == [v.EMPTY, v.EMPTY, v.I4]


def test_d12_unknown_source(group):
    handles = group.add("Tank.Level")
    assert {group.sync.Read(source, handles).hr for source in (0, 3)} == {c.E_INVALIDARG}


def test_w3_d4_write_failures(group):
    handles = group.add("Random.Int4", "Write Error.Int4", "Write Only.Int4", "Tank.Flow")
    reply = group.sync.Write(handles, [Variant(v.I4, 1)] * 3 + [Variant(v.EMPTY)])
    assert reply.hr == c.S_FALSE
    assert reply.errors == [c.OPC_E_BADRIGHTS, c.E_FAIL, c.S_OK, c.OPC_E_BADTYPE]


def test_w1_writes_keep_their_order_and_reach_other_clients(group):
    (handle,) = group.add("Tank.Flow")
    ok(group.sync.Write([handle] * 20, [Variant(v.R8, n) for n in range(20)]))
    other = Group(activate())
    assert other.values(*other.add("Tank.Flow")) == [(v.R8, 19)]


@pytest.mark.parametrize("sample", [1, 2])
def test_every_type_is_written_and_read_back(group, sample):
    handles = group.add(*(f"Bucket Brigade.{name}" for name in SAMPLES))
    values = [Variant(row[0], row[sample]) for row in SAMPLES.values()]
    assert [item.vt for item in map(attributes(group).get, handles)] == [x.vt for x in values]
    ok(group.sync.Write(handles, values))
    assert group.values(*handles) == values


@pytest.mark.parametrize(
    "family", ["Random", "Saw-toothed Waves", "Triangle Waves", "Square Waves"]
)
def test_simulated_values_change(group, family):
    (handle,) = group.add(f"{family}.Real8")
    first = group.values(handle)
    eventually(lambda: group.values(handle) != first, "a new value")


def test_v1_numbers_dates_and_text_convert_both_ways(group):
    # Text and dates are left out as a pair: a date's text is not a number.
    names = ["Int1", "UInt1", "Int2", "UInt2", "Int4", "UInt4", "Real4", "Real8", "Money"]
    seven = {name: Variant(SAMPLES[name][0], 70000 if name == "Money" else 7) for name in names}
    for extra in ({"Time": Variant(v.DATE, 7)}, {"String": Variant(v.BSTR, "7")}):
        forms = seven | extra
        ids = [f"Bucket Brigade.{name}" for name in forms]
        handles = group.add(*ids)
        for value in forms.values():
            ok(group.sync.Write(handles, [Variant(v.I4, 0)] * len(ids)))
            ok(group.sync.Write(handles, [value] * len(ids)))
            assert group.values(*handles) == list(forms.values())
            assert group.values(*group.add(*ids, vt=value.vt)) == [value] * len(ids)


@pytest.mark.parametrize(
    ("item", "written", "stored"),
    [
        ("Int4", (v.R8, 2.7), 3),
        ("Int4", (v.R8, -2.7), -3),
        ("Int4", (v.R8, 2.5), 3),
        ("Int4", (v.BOOL, v.TRUE), -1),
        ("UInt1", (v.BOOL, v.TRUE), 255),
        ("String", (v.BOOL, v.TRUE), "-1"),
        ("Boolean", (v.R8, 0.1), v.TRUE),
        ("Real8", (v.BSTR, "-1.5"), -1.5),
        ("ArrayOfReal8", (v.ARRAY | v.I4, [1, -2]), [1.0, -2.0]),
    ],
)
def test_w2_v3_v5_v8_writes_convert(group, item, written, stored):
    (handle,) = group.add(f"Bucket Brigade.{item}")
    group.write(handle, written)
    assert group.values(handle) == [(SAMPLES[item][0], stored)]


@pytest.mark.parametrize(
    ("item", "written", "error"),
    [
        ("Int1", (v.I4, 128), c.DISP_E_OVERFLOW),
        ("Real4", (v.R8, 1e300), c.DISP_E_OVERFLOW),
        ("Int2", (v.BSTR, "70000"), c.DISP_E_OVERFLOW),
        ("Int4", (v.BSTR, "seven"), c.DISP_E_TYPEMISMATCH),
        ("Int4", (v.R8, float("nan")), c.DISP_E_TYPEMISMATCH),
        ("Real8", (v.ARRAY | v.R8, [1.0]), c.OPC_E_BADTYPE),
        ("ArrayOfReal8", (v.ARRAY | v.BSTR, ["1", "x"]), c.DISP_E_TYPEMISMATCH),
    ],
)
def test_v2_v6_v8_d18_a_failed_conversion_writes_nothing(group, item, written, error):
    (handle,) = group.add(f"Bucket Brigade.{item}")
    before = group.values(handle)
    assert group.sync.Write([handle], [written]).errors == [error]
    assert group.values(handle) == before


def test_v2_v9_reads_at_bad_quality(group):
    (plain,), (narrow,) = group.add("Tank.Flow"), group.add("Tank.Flow", vt=v.I1)
    group.write(plain, Variant(v.R8, 300))
    reply = group.sync.Read(c.DEVICE, [narrow])
    (state,) = reply.states
    assert (reply.errors, state.value.vt, state.quality & c.GOOD) == ([c.DISP_E_OVERFLOW], 0, 0)
    group.write(plain, Variant(v.R8, float("nan")))
    assert group.read(plain)[0].quality & c.GOOD == 0
