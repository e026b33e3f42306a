"""scapy's DCOM client, carrying this suite's stubs. It activates, queries and signs by itself."""

from scapy.fields import StrField
from scapy.layers.dcerpc import (
    DCE_C_AUTHN_LEVEL,
    DceRpcOp,
    NDRPacket,
    find_com_interface,
    register_com_interface,
)
from scapy.layers.msrpce.msdcom import DCOM_Client
from scapy.layers.msrpce.raw.ms_dcom import MInterfacePointer
from scapy.layers.ntlm import NTLMSSP
from scapy.layers.spnego import SPNEGOSSP

from .codes import TAGWIRE_DA
from .declare import INTERFACES
from .rpc import HOST, PATIENCE


def provider(login, spnego=False, ntlm=NTLMSSP, **options):
    ssp = ntlm(UPN=login.user, PASSWORD=login.password, **options)
    return SPNEGOSSP([ssp]) if spnego else ssp


def _packet(name):
    return type(NDRPacket)(name, (NDRPacket,), {"fields_desc": [StrField("stub", b"")]})


def registered(interface):
    try:
        return find_com_interface(interface.name)
    except AttributeError:
        operations = {
            method.opnum: DceRpcOp(_packet(f"{name}_Request"), _packet(f"{name}_Response"))
            for name, method in interface.methods.items()
        }
        register_com_interface(interface.name, interface.iid, operations)
        return find_com_interface(interface.name)


class Client:
    def __init__(self, ssp, level):
        self.dcom = DCOM_Client(ssp=ssp, auth_level=DCE_C_AUTHN_LEVEL(level), verb=False)
        self.dcom.connect(HOST, timeout=PATIENCE)

    def activate(self, *interfaces):
        return self.dcom.RemoteCreateInstance(TAGWIRE_DA, [*map(registered, interfaces)])

    def adopt(self, ref):
        pointer = MInterfacePointer(abData=bytes(ref))
        return self.dcom.UnmarshallObjectReference(pointer, registered(INTERFACES[ref.iid]))

    def call(self, instance, interface, name, /, *values, **named):
        com, method = registered(interface), interface.methods[name]
        ipids = self.dcom.OID_table[instance.oid].ipids
        if not any(self.dcom.IPID_table[ipid].iid == interface.iid for ipid in ipids):
            # Left to itself, scapy queries and then calls the wrong IPID.
            self.dcom.AcquireInterface(ipids[0], [com], 1)
        request = com.opnums[method.opnum].request(stub=method.request.encode(*values, **named))
        return method.response.decode(instance.sr1_req(request, com, timeout=PATIENCE).stub)
