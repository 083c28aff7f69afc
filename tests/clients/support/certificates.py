"""Certificates for tests, made with the openssl program."""

import subprocess


def openssl(*arguments):
    subprocess.run(["openssl", *map(str, arguments)], check=True, capture_output=True)


def issue(folder, name, hosts=(), issuer=None, key="ec", extra=()):
    """Returns (certificate, key). With neither hosts nor an issuer it is self-signed, and a CA."""
    files = folder / f"{name}.pem", folder / f"{name}.key"
    arguments = ["-newkey", key, *(["-pkeyopt", "ec_paramgen_curve:P-256"] if key == "ec" else [])]
    if issuer:
        arguments += ["-CA", issuer[0], "-CAkey", issuer[1], "-addext", "basicConstraints=CA:FALSE"]
    if hosts:
        arguments += ["-addext", "subjectAltName=" + ",".join(hosts)]
    openssl(
        "req",
        "-x509",
        "-nodes",
        "-subj",
        f"/CN={name}",
        "-out",
        files[0],
        "-keyout",
        files[1],
        *arguments,
        *extra,
    )
    return files
