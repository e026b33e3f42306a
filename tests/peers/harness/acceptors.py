"""The callee's side of a login. `step` takes the caller's token and gives the answer, if any."""

import os
import time
from struct import pack, unpack_from

from Cryptodome.Cipher import ARC4
from impacket import ntlm
from scapy.layers.gssapi import GSS_S_COMPLETE, GSS_S_CONTINUE_NEEDED, GSSAPI_BLOB
from scapy.layers.ntlm import NTLMSSP
from scapy.layers.spnego import SPNEGOSSP, SPNEGO_negToken

from .da import UNIX_EPOCH
from .pdu import Stream


class Refused(Exception):
    """The account is unknown or the password is wrong."""


class Acceptor:
    user = None  # Set, with the two streams, once the password is proved.

    def __init__(self, accounts):
        self.accounts = accounts

    def admit(self, user, session_key, received=0, sent=0):
        self.user = user
        self.incoming = Stream(session_key, "Client", received)
        self.outgoing = Stream(session_key, "Server", sent)


class Ntlm(Acceptor):
    """NTLMv2 on impacket's primitives. Accounts are keyed by `name` or `DOMAIN\\name`."""

    def step(self, token):
        if token[8] == 1:
            return self._challenge(token)
        return self._authenticate(token)

    def _challenge(self, negotiate):
        flags = unpack_from("<I", negotiate, 12)[0] | ntlm.NTLMSSP_NEGOTIATE_TARGET_INFO
        flags = flags & ~ntlm.NTLM_NEGOTIATE_OEM | ntlm.NTLMSSP_TARGET_TYPE_SERVER
        name = "PC1".encode("utf-16le")
        now = pack("<Q", UNIX_EPOCH + time.time_ns() // 100)
        pairs = [(2, name), (1, name), (4, name), (3, name), (7, now), (0, b"")]
        info = b"".join(pack("<HH", key, len(value)) + value for key, value in pairs)
        self.nonce = os.urandom(8)
        challenge = b"NTLMSSP\0" + pack("<IHHII", 2, len(name), len(name), 56, flags) + self.nonce
        challenge += pack("<8xHHIBBH3xB", len(info), len(info), 56 + len(name), 10, 0, 19041, 15)
        self.transcript = negotiate + challenge + name + info
        return challenge + name + info

    def _authenticate(self, token):
        def field(index):
            size, _, offset = unpack_from("<HHI", token, 12 + 8 * index)
            return token[offset : offset + size]

        proof, blob = field(1)[:16], field(1)[16:]
        domain, user = (field(index).decode("utf-16le") for index in (2, 3))
        account = f"{domain}\\{user}" if f"{domain}\\{user}" in self.accounts else user
        if account not in self.accounts:
            raise Refused
        key = ntlm.NTOWFv2(user, self.accounts[account], domain)
        if proof != ntlm.hmac_md5(key, self.nonce + blob):
            raise Refused
        session_key = ntlm.hmac_md5(key, proof)
        if field(5):
            session_key = ARC4.new(session_key).decrypt(field(5))
        flags = ntlm.AV_PAIRS(blob[28:])[ntlm.NTLMSSP_AV_FLAGS]
        if flags and flags[1][0] & 2:
            blanked = self.transcript + token[:72] + bytes(16) + token[88:]
            assert token[72:88] == ntlm.hmac_md5(session_key, blanked), "the MIC is wrong"
        self.admit(account, session_key)


class Spnego(Acceptor):
    """scapy's SPNEGO and NTLM handshake."""

    context = None

    def step(self, token):
        if not self.context:
            hashes = {user: ntlm.compute_nthash(secret) for user, secret in self.accounts.items()}
            self.ssp = SPNEGOSSP([NTLMSSP(IDENTITIES=hashes)])
        parsed = (SPNEGO_negToken if self.context else GSSAPI_BLOB)(token)
        self.context, answer, status = self.ssp.GSS_Accept_sec_context(self.context, parsed)
        if status == GSS_S_COMPLETE:
            inner = self.context.ssp_context
            user = parsed.token.responseToken.value.UserName
            # Each side's mechListMIC used up a sequence number.
            received = 1 if parsed.token.mechListMIC else 0
            self.admit(user, inner.ExportedSessionKey, received, inner.SendSeqNum)
        elif status != GSS_S_CONTINUE_NEEDED:
            raise Refused
        return bytes(answer)
