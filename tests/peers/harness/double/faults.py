"""Faults to plant in the double, one at a time. Each breaks the rule that is its key."""

from typing import NamedTuple

from .. import codes as c
from .. import variant as v
from ..opc import IOPCItemMgt
from . import device, exporter
from .browsing import NewBrowser, OldBrowser, Properties
from .event_server import EventServer
from .feeds import CallbackFeed, Feed
from .group import Group
from .io import AsyncIO, StreamIO, SyncIO
from .server import Server
from .subscription import EventFeed, Subscription
from .tags import now


class Planted(NamedTuple):
    """`twist` replaces the owner's function, and gets that before its own arguments."""

    owner: object
    name: str
    twist: object

    def plant(self, monkeypatch):
        sound = getattr(self.owner, self.name)
        monkeypatch.setattr(self.owner, self.name, lambda *a, **k: self.twist(sound, *a, **k))


FAULTS = {}


def breaks(rule, owner, name):
    def register(twist):
        assert rule not in FAULTS
        FAULTS[rule] = Planted(owner, name, twist)
        return twist

    return register


def _unless(hr, call, instead):
    """Gives `instead` where the call is refused with that code."""
    try:
        return call()
    except exporter.Refusal as refusal:
        if refusal.hr != hr:
            raise
        return instead


@breaks("C1", exporter, "outcome")
def s_ok_although_an_entry_failed(sound, errors, **outputs):
    return sound(errors, **outputs) | {"hr": c.S_OK}


@breaks("C4", SyncIO, "Read")
def no_items_are_accepted(sound, io, args):
    return sound(io, args) if args.handles else {"states": [], "errors": []}


@breaks("C5", SyncIO, "Read")
def a_failed_entry_holds_a_value(sound, io, args):
    outputs = sound(io, args)
    pairs = zip(outputs["states"], outputs["errors"], strict=True)
    return outputs | {"states": [s | {"value": (v.I4, 0)} if error else s for s, error in pairs]}


@breaks("G1", Server, "claim")
def a_name_is_given_twice(sound, server, name):
    return name or sound(server, name)


@breaks("G2", Server, "claim")
def an_empty_name_is_kept(sound, server, name):
    return name and sound(server, name)


@breaks("G3", Group, "change")
def a_rate_is_revised_in_silence(sound, group, settings):
    return sound(group, settings) | {"hr": c.S_OK}


@breaks("G5", Server, "adopt")
def any_interface_is_accepted(sound, server, group, iid):
    return _unless(c.E_NOINTERFACE, lambda: sound(server, group, iid), None) or sound(
        server, group, IOPCItemMgt.iid
    )


@breaks("G6", Group, "SetState")
def null_fields_are_reset(sound, group, args):
    defaults = {"rate": 1000, "bias": 0, "deadband": 0, "client": 0}
    vars(args).update({k: value for k, value in defaults.items() if getattr(args, k) is None})
    return sound(group, args)


@breaks("G7", exporter.Exporter, "RemRelease")
def a_released_group_vanishes(sound, table, args):
    targets = [table.objects[ref.ipid][0] for ref in args.refs]
    outputs = sound(table, args)
    for target in targets:
        if isinstance(target, Group) and not target.ipids:
            target.machine.groups.pop(target.handle, None)
    return outputs


@breaks("G9", Group, "CloneGroup")
def a_clone_is_active(sound, group, args):
    outputs = sound(group, args)
    group.server.groups()[-1].state.active = 1
    return outputs


@breaks("I1", Group, "validate")
def an_unknown_id_is_accepted(sound, group, item):
    if item.id not in group.machine.tags:
        item.id = "Boiler.Temp"
    return sound(group, item)


@breaks("I2", Group, "add")
def an_id_has_only_one_handle(sound, group, item):
    handle = next((h for h, old in group.items.items() if old.id == item.id), None)
    if not handle:
        return sound(group, item)
    return {"results": group.validate(item)["results"] | {"handle": handle}}


@breaks("I3", Group, "ValidateItems")
def validating_adds(_, group, args):
    return group.AddItems(args)


@breaks("I8", Group, "SetActiveState")
def a_bad_handle_is_accepted(sound, group, args):
    return sound(group, args) | {"errors": [c.S_OK] * args.count, "hr": c.S_OK}


@breaks("R1", SyncIO, "sample")
def an_inactive_cache_is_good(sound, io, item, _source=None):
    return sound(io, item, c.DEVICE)


@breaks("R2", SyncIO, "sample")
def an_inactive_device_is_out_of_service(sound, io, item, source=None):
    return sound(io, item, c.CACHE if source else c.DEVICE)


@breaks("R3", AsyncIO, "refreshable")
def an_inactive_group_is_refreshed(sound, io):
    return io.owner.state.active and sound(io)


@breaks("R10", CallbackFeed, "read")
def another_transaction_id_is_echoed(sound, feed, transaction, samples):
    return sound(feed, transaction ^ 0x100, samples)


@breaks("R11", CallbackFeed, "read")
def a_read_completes_twice(sound, feed, *rest):
    name, args = sound(feed, *rest)
    feed.post(name, **args)
    return name, args


@breaks("W1", device, "write")
def a_write_is_acknowledged_and_dropped(sound, machine, item, *parts):
    before = machine.tag(item.id).value
    sound(machine, item, *parts)
    machine.tag(item.id).value = before


@breaks("S1", Group, "outbox")
def no_first_callback(sound, group):
    feed = sound(group)
    feed.sent = feed.samples()
    return feed


@breaks("S2", Feed, "differs")
def unchanged_values_are_sent_again(*_):
    return True


@breaks("S4", CallbackFeed, "data")
def the_master_quality_is_wrong(sound, *args):
    name, args = sound(*args)
    return name, args | {"master_quality": 1 - args["master_quality"]}


@breaks("S11", CallbackFeed, "keep_alive")
def no_keep_alives(*_):
    return None


@breaks("S13", Feed, "refresh")
def a_refresh_omits_an_item(_, feed, transaction):
    return feed.send(transaction, dict(list(feed.samples().items())[1:]))


@breaks("S15", Feed, "running")
def disabling_is_ignored(sound, feed):
    return sound(feed) or (isinstance(feed, CallbackFeed) and not feed.enabled)


@breaks("B2", OldBrowser, "ChangeBrowsePosition")
def up_at_the_root_succeeds(sound, browser, args):
    return _unless(c.E_FAIL, lambda: sound(browser, args), {})


@breaks("B9", NewBrowser, "Browse")
def the_maximum_is_exceeded(sound, browser, args):
    args.most += bool(args.most)
    return sound(browser, args)


@breaks("B12", Properties, "GetItemProperties")
def a_missing_property_is_no_error(sound, properties, args):
    return sound(properties, args) | {"errors": [c.S_OK] * args.count, "hr": c.S_OK}


@breaks("L3", StreamIO, "abandons")
def a_bad_handle_abandons_nothing(_, _io, outputs):
    return all(outputs["errors"])


@breaks("M4", Server, "status")
def the_start_time_moves(sound, server):
    return sound(server) | {"started": now() - 10**8}


@breaks("A7", EventServer, "acknowledge")
def a_stale_active_time_is_accepted(sound, server, args, source, name, _time, cookie):
    time = server.condition(source, name).times["sub_active_at"]
    return sound(server, args, source, name, time, cookie)


@breaks("A11", Subscription, "passes")
def the_filter_is_ignored(*_):
    return True


@breaks("A14", Subscription, "standing")
def a_refresh_omits_an_active_condition(sound, subscription):
    return [event for event in sound(subscription) if event["source"] != "P7"]


@breaks("A15", EventFeed, "call")
def no_callback_is_marked_as_the_last(sound, feed, events, **flags):
    return sound(feed, events, **flags | {"last": 0})
