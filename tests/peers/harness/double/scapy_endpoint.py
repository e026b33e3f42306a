"""An Endpoint whose binds, logins, signing and sealing are all scapy's DCERPC_Server's."""

from impacket.ntlm import compute_nthash
from scapy.config import conf
from scapy.layers.dcerpc import DCERPC_Transport, DceRpcSession
from scapy.layers.msrpce.rpcserver import DCERPC_Fault, DCERPC_Server
from scapy.layers.ntlm import NTLMSSP
from scapy.layers.spnego import SPNEGOSSP

from ..codes import NONE, SPNEGO
from ..declare import INTERFACES
from ..endpoint import Call, Endpoint
from ..rpc import Fault
from ..scapy_client import registered


class _Session(DceRpcSession):
    """Leaves stubs as bytes, and remembers every presentation context, not only the last."""

    def _up_pkt(self, pkt, commit=True):
        for context in getattr(pkt.payload, "context_elem", ()):
            iid = context.abstract_syntax.if_uuid
            self.interfaces[context.cont_id] = INTERFACES[iid]
            registered(INTERFACES[iid])
        super()._up_pkt(pkt, commit)
        return None, {}


class _Association(DCERPC_Server):
    def __init__(self, endpoint, sock):
        super().__init__(DCERPC_Transport.NCACN_IP_TCP, False, False, port=endpoint.port)
        self.endpoint, self.sock = endpoint, sock
        hashes = {user: compute_nthash(secret) for user, secret in endpoint.accounts.items()}
        ssp = NTLMSSP(IDENTITIES=hashes)
        self.session = _Session(ssp=SPNEGOSSP([ssp]) if SPNEGO in endpoint.services else ssp)
        self.session.interfaces = {}
        self.session.header_sign = True

    def handle(self, packet):
        self.recv(packet.raw)
        while response := self.get_response():
            self.sock.sendall(bytes(response))

    def make_reply(self, req):
        request, session = req.payload, self.session
        # scapy does not say who logged in, and knows only the one account.
        (user,) = self.endpoint.accounts if self.authenticated else [None]
        level, service = (int(session.auth_level), session.ssp.auth_type) if user else (NONE, None)
        call = Call(session.interfaces[request.cont_id], request.object, user, level, service)
        try:
            return conf.raw_layer(self.endpoint.answer(call, request.opnum, bytes(request.payload)))
        except Fault as fault:
            raise DCERPC_Fault(fault.status) from None


class ScapyEndpoint(Endpoint):
    def associate(self, sock):
        return _Association(self, sock)
