"""Connection strings as people have them at hand, given to the program and to the package."""

import traceback
from urllib.parse import quote, quote_plus

import pytest
from database import Database
from processes import run_binary

import mssql_flight

SECRET = "zq9@w/x:k#v;j%"
PIECES = ("zq9", "w/x", "k#v")
ESCAPED = quote(SECRET, safe="")
FORMS = [
    f"mssql+pyodbc://ada:{ESCAPED}@127.0.0.1:PORT/other?driver=ODBC+Driver+18+for+SQL+Server",
    f"mssql+pymssql://ada:{ESCAPED}@127.0.0.1:PORT/other?charset=utf8&tds_version=7.4",
    f"mssql://ada:{SECRET}@127.0.0.1:PORT/other",
    f"sqlserver://ada:{ESCAPED}@127.0.0.1:PORT?database=other&app+name=job&dial+timeout=5",
    "mssql+pyodbc:///?odbc_connect="
    + quote_plus(f"Server=127.0.0.1,PORT;Database=other;UID=ada;PWD={{{SECRET}}}"),
    f"Driver={{ODBC Driver 18 for SQL Server}};Server=tcp:127.0.0.1,PORT;Uid=ada;Pwd={{{SECRET}}};"
    "Database=other;MARS_Connection=yes;TDS_Version=7.4;WSID=desk;Trusted_Connection=no",
    f'Provider=MSOLEDBSQL;Data Source=127.0.0.1,PORT;User ID=ada;Password="{SECRET}";'
    'Initial Catalog=other;Auto Translate=True;Initial File Name="";Use Encryption for Data=True',
]


@pytest.fixture
def simulator(start_simulator):
    return start_simulator(databases=["demo", "other"], logins={"ada": SECRET})


@pytest.mark.parametrize("form", FORMS, ids=lambda form: form[:16])
def test_each_form_logs_in(simulator, start_gateway, form):
    text = form.replace("PORT", str(simulator.port))
    checked = run_binary("check", "--server", text, f"--server-ca={simulator.ca_file}")
    assert 'query as "ada"' in checked.stdout, checked.stderr
    gateway = start_gateway(simulator, log_level="trace", log_sql=True)
    with Database(mssql_flight.connect(gateway.url, url=text)) as db:
        assert db.rows("SELECT SUSER_SNAME() AS u, DB_NAME() AS d") == [("ada", "other")]
    assert "zq9" not in gateway.log() + checked.stdout


@pytest.mark.parametrize(
    "arguments",
    [
        ["check", f"mssql://ada:{SECRET}@127.0.0.1/db"],
        [f"mssql://ada:{SECRET}@127.0.0.1/db"],
        ["check", "--server", "Server=127.0.0.1,1;User", f"Id=ada;Password={SECRET}"],
        ["check", "--server", "Server=127.0.0.1,1;Password=top", "zq9"],
        ["check", "--server", f"postgresql://ada:{SECRET}@127.0.0.1/db?a=b"],
        ["check", "--server", "Server=127.0.0.1,1;User Id=ada Password=zq9"],
        ["check", "--server", "Server=127.0.0.1,1;Encrypt=true,Pasword=zq9"],
        ["check", "--server", "mssql://ada;zq9@127.0.0.1:1"],
        ["check", "--server", "mssql://ada%3Azq9@127.0.0.1:1"],
        ["check", "--server", "Server=127.0.0.1,1;UID=ada Password zq9"],
        ["check", "--server", "Server=127.0.0.1,1;Database=x PWD:zq9"],
        ["check", "--option", f"mssql://ada:{SECRET}@127.0.0.1/db?a=b"],
        ["check", "--option", "encrypt=true;Pasword=zq9"],
        ["check", "--config", "Server=127.0.0.1,1;Password=zq9"],
        ["serve", "--listen", "ada:zq9@127.0.0.1"],
        ["serve", "--log-sql", "Server=127.0.0.1,1;Password=zq9"],
        ["demo", "--listen", "ada:zq9@127.0.0.1"],
    ],
)
def test_a_string_in_the_wrong_form_or_place_is_not_repeated(arguments):
    result = run_binary(*arguments)
    assert result.returncode == 2 and "error" in result.stderr
    assert not any(piece in result.stdout + result.stderr for piece in PIECES)


@pytest.mark.parametrize(
    ("key", "advice"),
    [
        ("Column Encryption Setting=Enabled", "Always Encrypted"),
        ("ServerCertificate=pinned.pem", "--server-ca"),
        ("Integrated Security=SSPI", "--identity kerberos"),
        ("Current Language=Deutsch", "SET statement"),
        ("QuotedId=no", "SET statement"),
        ("AttachDbFilename=x.mdf", "attach the database"),
        ("Authentication=Active Directory Interactive", "accessToken"),
    ],
)
def test_a_key_that_matters_is_refused_by_name_even_after_the_password(gateway, key, advice):
    text = f"Server=127.0.0.1,1;User Id=ada;Password=zq9;{key}"
    result = run_binary("check", "--server", text)
    assert result.returncode == 2 and advice in result.stderr and "braces" not in result.stderr
    with pytest.raises(mssql_flight.OptionError, match=advice) as caught:
        mssql_flight.connect(gateway.url, url=text)
    assert "zq9" not in "".join(traceback.format_exception(caught.value))


def test_active_directory_default_says_which_setting_to_give():
    text = 'Server=tcp:127.0.0.1,1;Authentication="Active Directory Default";'
    result = run_binary("check", "--server", text)
    assert result.returncode == 2 and "--identity managed" in result.stderr
