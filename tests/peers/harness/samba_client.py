"""Samba's DCE/RPC client, which checks every signature and adds verification trailers."""

from samba import credentials, param
from samba.dcerpc import base, mgmt

from .rpc import HOST


def management(login, options):
    settings = param.LoadParm()
    account = credentials.Credentials()
    account.guess(settings)
    account.set_username(login.user)
    account.set_password(login.password)
    account.set_domain("PLANT")
    account.set_kerberos_state(credentials.DONT_USE_KERBEROS)
    return mgmt.mgmt(f"ncacn_ip_tcp:{HOST}[135,{options}]", settings, account)


class SambaChannel:
    """Samba crashes unless other interfaces are opened on top of one that it knows."""

    def __init__(self, login, options):
        self.basis = management(login, options)
        self.contexts = {}

    def exchange(self, interface, opnum, stub, ipid=None):
        if interface not in self.contexts:
            syntax = str(interface.iid), interface.version
            self.contexts[interface] = base.ClientConnection(
                "", syntax, basis_connection=self.basis
            )
        target = {"object": str(ipid)} if ipid else {}
        return self.contexts[interface].request(opnum, stub, **target)
