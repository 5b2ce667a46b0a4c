"""zeep performs all nine of SDS's SOAP operations."""

import os
from typing import Any

from server import MUTUAL_TLS, ServerCase

ADDRESSES = {"imsi": ["001010000000001"], "msisdn": ["447700900123"]}
NAIS = {"host": "example.com", "user": ["zoë&co"]}


def outcome(result: Any) -> tuple[int, int]:
    return result.error, result.affected


class Zeep(ServerCase):
    def start(self, scheme: str, settings: str = "") -> Any:
        listeners = self.serve(f'[admin]\nlisten = "127.0.0.1:0"\n[sds_soap]\nlisten = "127.0.0.1:0"\n{settings}')
        setup = "# Destinations\nU,hss-1,ltehss,,example.net\n# NAI Hosts\nU,example.com\n"
        (self.folder / "setup.csv").write_text(setup)
        self.output_of(os.environ["DIALBOOK"], "import", "--server", listeners["admin"], "setup.csv")
        return self.zeep_client(f"{scheme}://{listeners['sds_soap']}/sds/dsr/?wsdl").service

    def test_performs_every_operation(self) -> None:
        self.provision(self.start("http"))

    def test_performs_every_operation_over_tls_with_a_client_certificate(self) -> None:
        self.make_certificates()
        self.provision(self.start("https", f"tls = {MUTUAL_TLS}"))

    def provision(self, service: Any) -> None:
        self.assertEqual(outcome(service.startTransaction(5)), (0, 0))
        self.assertEqual(outcome(service.updateSubscriber(ADDRESSES, {"ltehss": "hss-1"}, timeout=3)), (0, 2))
        self.assertEqual(outcome(service.updateSubscriberNai(NAIS, {"ltehss": "hss-1", "aaa": "none"})), (0, 1))
        self.assertEqual(outcome(service.commit("")), (0, 0))

        self.assertEqual(outcome(service.startTransaction(0)), (0, 0))
        self.assertEqual(outcome(service.deleteSubscriber(ADDRESSES)), (0, 2))
        self.assertEqual(outcome(service.deleteSubscriberNai(NAIS)), (0, 1))
        gone = service.readSubscriber(ADDRESSES)
        self.assertEqual((outcome(gone.result), gone.resultSet), ((2007, 0), None))
        self.assertEqual(outcome(service.rollback("")), (0, 0))

        first, second = service.readSubscriber(ADDRESSES).resultSet._value_1
        self.assertEqual((first["imsi"].imsi, first["imsi"].ltehss), ("001010000000001", "hss-1"))
        self.assertEqual((second["msisdn"].msisdn, second["msisdn"].aaa), ("447700900123", None))
        [nai] = service.readSubscriberNai(NAIS).resultSet.nai
        self.assertEqual((nai.user, nai.host, nai.ltehss), ("zoë&co", "example.com", "hss-1"))

        refused = service.deleteSubscriber({"imsi": ["12"]})
        self.assertEqual((refused.error, refused.description), (1012, "imsi must be 10 to 15 decimal digits"))
