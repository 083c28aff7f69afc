"""A real MIT Kerberos KDC on loopback, with its files in one folder."""

import os
import shutil
import socket
import subprocess
import textwrap

from needs import need
from processes import free_port, wait_until

REALM = "FLIGHT.TEST"
PATH = os.environ["PATH"] + ":/usr/sbin"


class Kdc:
    def __init__(self, folder, ticket_seconds=3600):
        need(shutil.which("krb5kdc", path=PATH), "MIT Kerberos (krb5-kdc and krb5-admin-server)")
        self.folder, self.log, port = folder, folder / "kdc.log", free_port()
        (folder / "krb5.conf").write_text(
            textwrap.dedent(f"""
            [libdefaults]
                default_realm = {REALM}
                dns_lookup_kdc = false
                dns_lookup_realm = false
                dns_canonicalize_hostname = false
                rdns = false
                clockskew = 1
            [kdcdefaults]
                kdc_listen = 127.0.0.1:{port}
                kdc_tcp_listen = 127.0.0.1:{port}
            [realms]
                {REALM} = {{
                    kdc = 127.0.0.1:{port}
                    database_name = {folder}/principals
                    key_stash_file = {folder}/stash
                    max_life = {ticket_seconds}s
                }}
            [logging]
                kdc = FILE:{self.log}
        """)
        )
        config = str(folder / "krb5.conf")
        self.env = {
            "KRB5_CONFIG": config,
            "KRB5_KDC_PROFILE": config,
            "KRB5RCACHEDIR": str(folder),
            "PATH": PATH,
        }
        self.run("kdb5_util", "create", "-s", "-P", "master")
        self.process = subprocess.Popen(["krb5kdc", "-n"], env=self.env, stderr=subprocess.DEVNULL)

        def is_listening():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        wait_until(is_listening, "the KDC")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def run(self, *command):
        subprocess.run(command, env=self.env, check=True, capture_output=True)

    def keytab(self, name, *principals):
        for principal in principals:
            self.run("kadmin.local", "-q", f"addprinc -randkey {principal}")
            self.run("kadmin.local", "-q", f"ktadd -k {self.folder / name} {principal}")
        return self.folder / name
