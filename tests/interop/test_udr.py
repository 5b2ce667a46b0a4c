"""zeep and curl provision a subscriber over UDR's SOAP."""

import os
from xml.etree.ElementTree import Element, fromstring

from server import MUTUAL_TLS, ServerCase

LISTENER = '[udr_soap]\nlisten = "127.0.0.1:0"\n'
KEY = '<expr><attr name="MSISDN"/><value val="447700900123"/></expr>'
INSERT = f"""<req name="insert" resonly="y"><ent name="Subscriber"/>
  <set>{KEY}<expr><attr name="Tier"/><value val="R&amp;D für Zoë"/></expr></set></req>"""
SELECT = f'<req name="select" resonly="y"><ent name="Subscriber"/><where>{KEY}</where></req>'

CURL = ["curl", "--disable", "--silent", "--show-error", "--noproxy", "*", "--cacert", "ca.pem"]
AS_CLIENT = ["--cert", "client.pem", "--key", "client.key"]


def envelope(request: str) -> str:
    return f"""<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>
      <processTransaction xmlns="http://www.oracle.com/udr/"><![CDATA[{request}]]></processTransaction>
    </s:Body></s:Envelope>"""


def unwrapped(message: str) -> Element:
    """The document in a message that is, as by default, a CDATA section."""
    return fromstring(fromstring(f"<text>{message}</text>").findtext(".", ""))


def code(answer: Element) -> int:
    return int(answer.findall("res")[0].attrib["error"])


def tier(answer: Element) -> str | None:
    return fromstring(answer.findtext("rset/row/rv", "")).findtext("field[@name='Tier']")


class Zeep(ServerCase):
    def test_provisions_with_the_default_settings(self) -> None:
        service = self.zeep_client(f"http://{self.serve(LISTENER)['udr_soap']}/?wsdl").service
        self.assertEqual(code(unwrapped(service.processTransaction(INSERT)._value_1)), 0)
        self.assertEqual(tier(unwrapped(service.processTransaction(SELECT)._value_1)), "R&D für Zoë")
        self.assertEqual(service.processTransaction("<req").error, 20)

    def test_provisions_over_tls_with_a_hashed_password_and_plain_replies(self) -> None:
        self.make_certificates()
        hashed = self.output_of(os.environ["DIALBOOK"], "hash-password", stdin="plum<tree>").strip()
        users = f'[{{ name = "crm", password_hash = "{hashed}" }}]'
        address = self.serve(f"{LISTENER}tls = {MUTUAL_TLS}\nusers = {users}\nwrap_reply_in_cdata = false")["udr_soap"]
        service = self.zeep_client(f"https://{address}/?wsdl").service

        def ask(request: str, password: str) -> Element:
            message = service.processTransaction(request, _soapheaders={"UserName": "crm", "Passwd": password})
            return fromstring(message._value_1)

        self.assertEqual(code(ask(INSERT, "pear")), 70054)
        self.assertEqual(code(ask(INSERT, "plum<tree>")), 0)
        self.assertEqual(tier(ask(SELECT, "plum<tree>")), "R&D für Zoë")


class Curl(ServerCase):
    def setUp(self) -> None:
        super().setUp()
        self.make_certificates()
        address = self.serve(f"{LISTENER}tls = {MUTUAL_TLS}")["udr_soap"]
        self.post = [*CURL, f"https://{address}/", "--data-binary", "@-"]

    def ask(self, request: str, *options: str) -> Element:
        reply = fromstring(self.output_of(*self.post, *AS_CLIENT, *options, stdin=envelope(request)))
        return unwrapped(reply.findtext(".//{http://www.oracle.com/udr/}message", ""))

    def test_provisions_with_a_client_certificate_in_each_of_its_ways(self) -> None:
        self.assertEqual(code(self.ask(INSERT)), 0)
        for options in [
            ["--tlsv1.3"],
            ["--tls-max", "1.2"],
            ["--http1.0"],
            ["--header", "Transfer-Encoding: chunked"],
            ["--header", "Expect: 100-continue", "--expect100-timeout", "60"],
        ]:
            with self.subTest(options):
                self.assertEqual(tier(self.ask(SELECT, *options)), "R&D für Zoë")

    def test_is_refused_without_a_certificate_or_with_an_old_version(self) -> None:
        for options in [[], [*AS_CLIENT, "--tlsv1.0", "--tls-max", "1.1", "--ciphers", "DEFAULT@SECLEVEL=0"]]:
            with self.subTest(options):
                self.assertNotEqual(self.call(*self.post, *options, stdin=envelope(INSERT)).returncode, 0)
        self.assertEqual(code(self.ask(SELECT)), 70019)
