"""NTLM against an acceptor that is not ours, and that checks the channel binding."""

import pytest
from certificates import issue
from processes import run_binary
from protected_server import ProtectedServer
from spnego.exceptions import BadBindingsError, InvalidTokenError

SHA256, SHA384 = "ECDHE-ECDSA-AES128-GCM-SHA256", "ECDHE-ECDSA-AES256-GCM-SHA384"


@pytest.fixture
def log_in(tmp_path, monkeypatch):
    (users := tmp_path / "users").write_text("CORP:ada:right\n")
    monkeypatch.setenv("NTLM_USER_FILE", str(users))

    def run(password="right", ciphers=SHA256, **how):
        server = ProtectedServer(issue(tmp_path, "server"), ciphers, **how)
        login = f"User Id=CORP\\ada;Password={password};TrustServerCertificate=true"
        run_binary("check", f"--server=Server=127.0.0.1,{server.port};{login}")
        return server

    return run


@pytest.mark.parametrize("ciphers", [SHA256, SHA384])
def test_the_login_is_bound_to_its_channel_and_its_service(log_in, ciphers):
    server = log_in(ciphers=ciphers)
    assert server.verdict.result(20) == "CORP\\ada"
    assert f"MSSQLSvc/127.0.0.1:{server.port}".encode("utf-16-le") in server.answer


def test_the_acceptor_refuses_another_channel_and_another_password(log_in):
    with pytest.raises(BadBindingsError):
        log_in(is_relayed=True).verdict.result(20)
    with pytest.raises(InvalidTokenError):
        log_in("wrong").verdict.result(20)
