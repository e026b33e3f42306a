"""The double's AE server object and its area browser."""

from functools import partialmethod

from .. import codes as c
from .. import opc_ae as ae
from .. import variant as v
from ..com import IConnectionPointContainer, IEnumString
from ..opc import IOPCCommon
from .alarms import ATTRIBUTES, CATEGORIES, KINDS, SOURCES, attribute
from .browsing import Walker, matcher
from .enumerators import listing
from .exporter import Object, each, require
from .server import Common
from .subscription import Subscription


class EventServer(Common):
    def __init__(self, machine):
        super().__init__(machine)
        offered = ae.IOPCEventServer, ae.IOPCEventServer2, IOPCCommon, IConnectionPointContainer
        self.interfaces = [one for one in offered if one not in self.habits.lacks]
        self.alarms = machine.alarms

    def condition(self, source, name):
        require((source, name) in self.alarms.conditions)
        return self.alarms.conditions[source, name]

    def GetStatus(self, _):
        return {"status": self.status()}

    def CreateEventSubscription(self, args):
        subscription = Subscription(self)
        revised, outputs = subscription.SetState(args), self.offer(subscription, args.iid)
        return outputs | revised if outputs["object"] else outputs

    def QueryAvailableFilters(self, _):
        return {"filters": 0x1F}

    def QueryEventCategories(self, args):
        require(0 < args.kinds <= ae.ALL_KINDS)
        found = {n: title for n, (kind, title) in CATEGORIES.items() if kind & args.kinds}
        return {"categories": list(found), "titles": list(found.values())}

    def QueryConditionNames(self, args):
        require(names := [name for name, (n, _) in KINDS.items() if n == args.category])
        return {"names": names}

    def QuerySubConditionNames(self, args):
        require(args.condition in KINDS)
        return {"names": list(KINDS[args.condition][1])}

    def QuerySourceConditions(self, args):
        require(args.source in SOURCES)
        return {"names": [name for source, name in self.alarms.conditions if source == args.source]}

    def QueryEventAttributes(self, args):
        require(args.category in CATEGORIES)
        titles, types = zip(*ATTRIBUTES.values(), strict=True)
        return {"attributes": list(ATTRIBUTES), "titles": titles, "types": types}

    def TranslateToItemIDs(self, _):
        return {"hr": c.E_NOTIMPL}

    def GetConditionState(self, args):
        one = self.condition(args.source, args.condition)
        subs, known = KINDS[one.name][1], [n in ATTRIBUTES for n in args.attributes]
        state = {"state": one.state, "severity": 1, "quality": c.GOOD, **one.times}
        if one.state & ae.ACTIVE:
            state |= dict.fromkeys(("sub", "definition", "description"), one.sub)
            state["severity"] = subs[one.sub]
        state |= dict.fromkeys(("subs", "definitions", "descriptions"), tuple(subs))
        state |= {"severities": list(subs.values()), "actor": one.actor, "comment": one.comment}
        state["attributes"] = [
            attribute(one.source, n) if n in ATTRIBUTES else (v.EMPTY, None)
            for n in args.attributes
        ]
        return {"state": state | {"errors": [c.S_OK if found else c.E_FAIL for found in known]}}

    def acknowledge(self, args, source, name, time, cookie):
        self.alarms.acks.append((source, name, args.actor, args.comment))
        one = self.condition(source, name)
        require(one.state & ae.ENABLED and cookie == one.cookie)
        require(time == one.times["sub_active_at"], ae.E_INVALIDTIME)
        require(not one.state & ae.ACKED, ae.S_ALREADYACKED)
        self.alarms.acknowledge(one, args.actor, args.comment)

    def AckCondition(self, args):
        require(args.actor)
        columns = args.sources, args.conditions, args.times, args.cookies
        return each(lambda *entry: self.acknowledge(args, *entry), *columns)

    def switch_each(self, what, enabled, args):
        def switch(name):
            self.alarms.switches.append((name, enabled))
            self.alarms.known(name, what)
            self.alarms.switch(name, enabled)

        return each(switch, args.names)

    def switch_all(self, what, enabled, args):
        for name in args.names:
            self.alarms.known(name, what)
        return {"hr": self.switch_each(what, enabled, args)["hr"]}

    def flags(self, what, args):
        def flags(name):
            self.alarms.known(name, what)
            own = name not in self.alarms.disabled
            return {
                "enabled": own,
                "effective": own and self.alarms.effective(SOURCES.get(name, name)),
            }

        return each(flags, args.names, enabled=0, effective=0)

    EnableConditionByArea = partialmethod(switch_all, ae.AREAS, True)
    EnableConditionBySource = partialmethod(switch_all, ae.SOURCES, True)
    DisableConditionByArea = partialmethod(switch_all, ae.AREAS, False)
    DisableConditionBySource = partialmethod(switch_all, ae.SOURCES, False)
    EnableConditionByArea2 = partialmethod(switch_each, ae.AREAS, True)
    EnableConditionBySource2 = partialmethod(switch_each, ae.SOURCES, True)
    DisableConditionByArea2 = partialmethod(switch_each, ae.AREAS, False)
    DisableConditionBySource2 = partialmethod(switch_each, ae.SOURCES, False)
    GetEnableStateByArea = partialmethod(flags, ae.AREAS)
    GetEnableStateBySource = partialmethod(flags, ae.SOURCES)

    def CreateAreaBrowser(self, args):
        return self.offer(AreaBrowser(self.machine), args.iid)


class AreaBrowser(Object, Walker):
    interfaces, no_branch = (ae.IOPCEventAreaBrowser,), ae.E_INVALIDBRANCHNAME

    @property
    def root(self):
        return self.machine.alarms.root

    def BrowseOPCAreas(self, args):
        require(args.what in (ae.AREAS, ae.SOURCES))
        names = self.here if args.what == ae.AREAS else self.here.leaves
        return listing(self, IEnumString, [*filter(matcher(args.pattern), names)])

    def GetQualifiedAreaName(self, args):
        require(args.name in self.here)
        return {"name": ".".join([*self.position, args.name])}

    def GetQualifiedSourceName(self, args):
        require(args.name in self.here.leaves)
        return {"name": self.here.leaves[args.name]}
