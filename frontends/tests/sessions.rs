//! The states of sessions under the driver: transactions, locks, timeouts and withdrawn replies. No test here waits.

use std::sync::Arc;
use std::time::Duration;

use dialbook_domain::subscribers::Setup;
use dialbook_engine::Unready;
use dialbook_frontends::base::Live;
use dialbook_frontends::protocols::{diameter, enum_dns, epap, sds, udr};
use dialbook_frontends::testkit::{TestClient, TestServer};

const SECOND: Duration = Duration::from_secs(1);
const ENTER: &str = "ent_sub(iid 7, dn 447700900001)";
const RETRIEVE: &str = "rtrv_sub(dn 447700900001)";
const BEGIN: &str = "begin_txn(type write)";

fn server() -> TestServer {
    TestServer::start(Setup::new(&Default::default(), Default::default(), "").unwrap(), 2)
}

fn text(client: &TestClient) -> String {
    String::from_utf8_lossy(&client.received()).into_owned()
}

struct Pdbi(TestClient);

impl Pdbi {
    fn connect(client: TestClient) -> Self {
        let client = Self(client);
        assert_eq!(client.ask(&["connect(txnmode single)"]), [0]);
        client
    }

    /// The codes of the replies that come at once.
    fn ask(&self, requests: &[&str]) -> Vec<u16> {
        self.0.send(requests.join("\0") + "\0");
        self.codes()
    }

    fn codes(&self) -> Vec<u16> {
        let code = |reply: &str| reply.split_once("rc ").unwrap().1.split([',', ')']).next().unwrap().parse().unwrap();
        text(&self.0).split_terminator('\0').map(code).collect()
    }
}

/// Runs `test` for each dialect, with two clients.
fn in_both_dialects(test: impl Fn(&TestServer, Pdbi, Pdbi)) {
    let epap = server();
    let service = Arc::new(epap::Service::new(&epap.context, &Live::default(), &Live::default()));
    test(&epap, Pdbi::connect(epap.connect(&service)), Pdbi::connect(epap.connect(&service)));
    drop(epap);
    let udr = server();
    let service = Arc::new(udr::pdbi::Service::new(&udr.context, &Live::default(), &Live::default()));
    test(&udr, Pdbi::connect(udr.connect(&service)), Pdbi::connect(udr.connect(&service)));
}

#[test]
fn no_reply_shows_a_write_before_it_is_durable() {
    in_both_dialects(|server, writer, reader| {
        assert_eq!((writer.ask(&[ENTER, "nonsense()"]), reader.ask(&[RETRIEVE])), (vec![], vec![]));
        server.flush();
        assert_eq!((writer.codes(), reader.codes()), (vec![0, 1004], vec![0]));
    });
}

#[test]
fn a_withdrawn_reply_keeps_its_place_and_its_id_and_one_that_shows_no_data_stands() {
    in_both_dialects(|server, writer, _| {
        writer.ask(&["nonsense()", ENTER, "nonsense()", RETRIEVE]);
        server.stand_down();
        let replies = text(&writer.0);
        let replies = Vec::from_iter(replies.split_terminator('\0'));
        let is_as_expected = |(reply, expected): (&&str, &str)| reply.contains(expected);
        let expected = ["(rc 1004", "(iid 7, rc 1031", "(rc 1004", "(rc 1031"];
        assert!(replies.len() == 4 && replies.iter().zip(expected).all(is_as_expected), "{replies:?}");
        assert_eq!(writer.ask(&[RETRIEVE]), [1013]);
    });
}

#[test]
fn a_transaction_whose_start_is_withdrawn_is_over() {
    in_both_dialects(|server, first, second| {
        first.ask(&[ENTER, BEGIN]);
        server.stand_down();
        assert_eq!(first.codes(), [1031, 1031]);
        server.activate();
        assert_eq!(second.ask(&[BEGIN, "abort_txn()"]), [0, 0]);
        assert_eq!(first.ask(&["abort_txn()"]), [1009]);
    });
}

#[test]
fn a_transaction_that_has_outlived_a_change_of_side_commits_nothing() {
    in_both_dialects(|server, client, _| {
        assert_eq!(client.ask(&[BEGIN, ENTER]), [0, 0]);
        server.stand_down();
        server.activate();
        client.0.send("end_txn()\0");
        server.flush();
        assert_eq!((client.codes(), client.ask(&[RETRIEVE])), (vec![1008], vec![1013]));
    });
}

#[test]
fn a_transaction_that_has_outlived_a_change_of_side_reads_nothing_new() {
    in_both_dialects(|server, client, _| {
        assert_eq!(client.ask(&[BEGIN]), [0]);
        server.stand_down();
        server.activate();
        assert_eq!(client.ask(&[RETRIEVE, "abort_txn()"]), [1008, 0]);
    });
}

#[test]
fn a_reply_in_a_transaction_waits_only_for_the_writes_that_it_has_read() {
    let server = server();
    let service = Arc::new(udr::pdbi::Service::new(&server.context, &Live::default(), &Live::default()));
    let client = Pdbi::connect(server.connect(&service));
    assert_eq!(client.ask(&[BEGIN, RETRIEVE]), [0, 1013]);
    udr_soap(&server).send(udr_insert());
    assert_eq!(client.ask(&["rtrv_sub(dn 33100000000)", "ent_sub(dn 33200000000)"]), [1013, 0]);
    assert!(client.ask(&[RETRIEVE]).is_empty());
    server.flush();
    assert_eq!(client.codes(), [0]);
}

#[test]
fn a_write_waits_for_the_lock_until_its_timeout() {
    in_both_dialects(|server, holder, writer| {
        holder.ask(&[BEGIN]);
        assert_eq!(writer.ask(&[RETRIEVE, ENTER, "ent_sub(dn 447700900002, timeout 5)"]), [1013, 1005]);
        server.pass_time(4 * SECOND);
        assert!(writer.codes().is_empty());
        server.pass_time(SECOND);
        assert_eq!(writer.codes(), [1005]);

        assert!(writer.ask(&["ent_sub(dn 447700900002, timeout 5)"]).is_empty());
        holder.0.hang_up();
        server.flush();
        assert_eq!(writer.codes(), [0]);
    });
}

#[test]
fn a_silent_client_loses_the_lock_with_its_transactions_lifetime_and_is_told_once() {
    in_both_dialects(|server, holder, other| {
        holder.ask(&[BEGIN, ENTER]);
        server.pass_time(3599 * SECOND);
        assert_eq!(other.ask(&[BEGIN]), [1005]);
        server.pass_time(SECOND);
        assert_eq!(other.ask(&[BEGIN]), [0]);
        assert!(matches!(holder.ask(&["end_txn()", "end_txn()"])[..], [1057 | 1018, 1009]));
    });
}

#[test]
fn an_unready_server_refuses_whatever_needs_data_until_it_is_ready() {
    in_both_dialects(|server, client, _| {
        server.stand_down();
        server.set_unready(Some(Unready::Loading));
        assert_eq!(client.ask(&[RETRIEVE, ENTER, BEGIN, "status()", "nonsense()"]), [1031, 1031, 1031, 1031, 1004]);
        server.set_unready(None);
        assert_eq!(client.ask(&[RETRIEVE, ENTER]), [1013, 1008]);
    });
}

#[test]
fn a_client_that_does_not_connect_in_time_is_closed() {
    let server = server();
    let client = server.connect(&Arc::new(epap::Service::new(&server.context, &Live::default(), &Live::default())));
    server.pass_time(59 * SECOND);
    client.send("status()\0");
    assert!(!client.is_closed());
    server.pass_time(SECOND);
    assert!(client.is_closed());
}

fn sds_frame(message: &str) -> Vec<u8> {
    [&(message.len() as u32).to_be_bytes(), message.as_bytes()].concat()
}

#[test]
fn only_a_whole_request_keeps_an_sds_connection() {
    let server = server();
    let service = Arc::new(sds::Service::<sds::Xml>::new(&server.context, &Live::default()));
    let (trickling, asking) = (server.connect(&service), server.connect(&service));
    server.pass_time(1199 * SECOND);
    trickling.send([0, 0]);
    asking.send(sds_frame("<rollback/>"));
    server.pass_time(SECOND);
    assert_eq!((trickling.is_closed(), asking.is_closed()), (true, false));
}

#[test]
fn an_sds_transaction_whose_start_is_withdrawn_is_over() {
    let server = server();
    let epap = Arc::new(epap::Service::new(&server.context, &Live::default(), &Live::default()));
    Pdbi::connect(server.connect(&epap)).ask(&[ENTER]);
    let client = server.connect(&Arc::new(sds::Service::<sds::Xml>::new(&server.context, &Live::default())));
    client.send(sds_frame(r#"<startTransaction id="9"/>"#));
    assert!(server.context.routing.lock.occupancy().0.is_some());
    server.stand_down();
    assert!(
        text(&client)
            .ends_with(r#"<startTransactionResp id="9"><res error="1024" affected="0"/></startTransactionResp>"#)
    );
    assert_eq!(server.context.routing.lock.occupancy(), (None, 0));
}

fn soap_post(call: &str) -> String {
    let body = format!(
        r#"<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>{call}</s:Body></s:Envelope>"#
    );
    format!("POST / HTTP/1.1\r\nHost: h\r\nContent-Length: {}\r\n\r\n{body}", body.len())
}

/// The result code of each HTTP reply, or its status if it has none.
fn soap_codes(client: &TestClient) -> Vec<u32> {
    let code = |reply: &str| {
        // UDR's `message` has an `error` of its own, before that of the result.
        let from_code = reply.rsplit(" error=\"").next().unwrap();
        from_code.split(['"', ' ']).next().unwrap().parse().unwrap()
    };
    text(client).split("HTTP/1.1 ").skip(1).map(code).collect()
}

const GET_WSDL: &str = "GET /?wsdl HTTP/1.1\r\nHost: h\r\n\r\n";
const IMSI: &str = "001010000000001";

fn udr_soap(server: &TestServer) -> TestClient {
    // The service keeps a runtime's handle for hashing passwords, and these tests have none to hash.
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let _entered = runtime.enter();
    server.connect(&Arc::new(udr::soap::Service::new(&server.context, &Live::default(), &Live::default())))
}

fn udr_post(verb: &str, parts: &str) -> String {
    let request = format!(r#"<req name="{verb}"><ent name="Subscriber"/>{parts}</req>"#);
    soap_post(&format!(
        r#"<processTransaction xmlns="http://www.oracle.com/udr/"><![CDATA[{request}]]></processTransaction>"#
    ))
}

fn udr_insert() -> String {
    let key = |name, value| format!(r#"<expr><attr name="{name}"/><value val="{value}"/></expr>"#);
    udr_post("insert", &format!("<set>{}{}</set>", key("MSISDN", "447700900001"), key("IMSI", IMSI)))
}

fn udr_set_tier(tier: &str) -> String {
    let set = format!(r#"<set><expr><attr name="Tier"/><value val="{tier}"/></expr></set>"#);
    udr_post(
        "update",
        &format!(r#"{set}<where><expr><attr name="IMSI"/><op value="="/><value val="{IMSI}"/></expr></where>"#),
    )
}

#[test]
fn withdrawn_udr_soap_replies_keep_their_places_around_one_that_shows_no_data() {
    let server = server();
    let client = udr_soap(&server);
    client.send(udr_insert() + GET_WSDL + &udr_set_tier("gold"));
    assert!(client.received().is_empty());
    server.stand_down();
    assert_eq!(soap_codes(&client), [70040, 200, 70040]);

    server.activate();
    client.send(udr_insert() + GET_WSDL + &udr_set_tier("gold"));
    server.flush();
    assert_eq!(soap_codes(&client), [0, 200, 0]);
}

fn sds_soap(server: &TestServer) -> TestClient {
    server.connect(&Arc::new(sds::Service::<sds::Soap>::new(&server.context, &Live::default())))
}

#[test]
fn an_sds_soap_transaction_whose_start_is_withdrawn_is_over() {
    let server = server();
    udr_soap(&server).send(udr_insert());
    let client = sds_soap(&server);
    client.send(soap_post("<startTransactionRequest/>") + GET_WSDL);
    assert!(client.received().is_empty());
    server.stand_down();
    assert_eq!(soap_codes(&client), [1024, 200]);
    assert_eq!(server.context.routing.lock.occupancy(), (None, 0));
}

#[test]
fn an_sds_soap_client_waits_for_the_lock_until_its_timeout() {
    let server = server();
    let (holder, waiter) = (sds_soap(&server), sds_soap(&server));
    holder.send(soap_post("<startTransactionRequest/>"));
    waiter.send(soap_post("<startTransactionRequest>5</startTransactionRequest>"));
    server.pass_time(4 * SECOND);
    assert_eq!((soap_codes(&holder), soap_codes(&waiter)), (vec![0], vec![]));
    server.pass_time(SECOND);
    assert_eq!(soap_codes(&waiter), [1005]);
}

#[test]
fn only_a_whole_request_keeps_a_soap_connection() {
    for connect in [udr_soap, sds_soap] {
        let server = server();
        let (trickling, asking) = (connect(&server), connect(&server));
        server.pass_time(1199 * SECOND);
        trickling.send("POST / HT");
        asking.send(GET_WSDL);
        server.pass_time(SECOND);
        assert_eq!((trickling.is_closed(), asking.is_closed()), (true, false));
        server.pass_time(1199 * SECOND);
        assert!(asking.is_closed());
    }
}

fn enum_client(server: &TestServer) -> TestClient {
    let zone = enum_dns::Zone::new(&Live::default(), server.context.subscribers.setup.schema);
    server.connect(&Arc::new(enum_dns::Service { zone, listener: Live::default() }))
}

/// For the NAPTR records of 447700900001, after its length.
fn enum_query(id: u8, flags: u8) -> Vec<u8> {
    let digits = Vec::from_iter("447700900001".bytes().rev().flat_map(|digit| [1, digit]));
    let query = [&[0, id, flags, 0, 0, 1, 0, 0, 0, 0, 0, 0], &digits[..], b"\x04e164\x04arpa\0\0\x23\0\x01"].concat();
    [vec![0, query.len() as u8], query].concat()
}

/// Each answer's id and response code.
fn enum_answers(client: &TestClient) -> Vec<(u8, u8)> {
    let (received, mut answers) = (client.received(), Vec::new());
    let mut rest = &received[..];
    while let Some((length, answer)) = rest.split_first_chunk() {
        answers.push((answer[1], answer[3] & 0xf));
        rest = &answer[u16::from_be_bytes(*length).into()..];
    }
    answers
}

#[test]
fn a_withdrawn_enum_answer_is_a_server_failure_with_the_same_id() {
    const SERVER_FAILURE: u8 = 2;
    const NO_SUCH_NAME: u8 = 3;
    let server = server();
    udr_soap(&server).send(udr_insert());
    let client = enum_client(&server);
    client.send([enum_query(1, 0), enum_query(2, 0)].concat());
    assert_eq!(enum_answers(&client), []);
    server.stand_down();
    assert_eq!(enum_answers(&client), [(1, SERVER_FAILURE), (2, SERVER_FAILURE)]);
    client.send(enum_query(3, 0));
    assert_eq!(enum_answers(&client), [(3, NO_SUCH_NAME)]);
}

#[test]
fn only_a_query_keeps_an_enum_connection() {
    const IS_ANSWER: u8 = 0x80;
    let server = server();
    let (answering, asking) = (enum_client(&server), enum_client(&server));
    server.pass_time(29 * SECOND);
    answering.send(enum_query(1, IS_ANSWER));
    asking.send(enum_query(1, 0));
    server.pass_time(SECOND);
    assert_eq!((answering.is_closed(), asking.is_closed()), (true, false));
    assert_eq!(enum_answers(&answering), []);
}

const CAPABILITIES: u32 = 257;
const WATCHDOG: u32 = 280;
const USER_DATA: u32 = 306;
const SUBSCRIBE: u32 = 308;
const NOTIFY: u32 = 309;
const SUCCESS: Option<u32> = Some(2001);

/// A Diameter peer.
struct Peer(TestClient);

impl Peer {
    fn connect(server: &TestServer, service: &Arc<diameter::Service>) -> Self {
        let peer = Self(server.connect(service));
        peer.send(CAPABILITIES, 0, &[(258, &[0xff; 4])]);
        assert_eq!(peer.messages()[0], (CAPABILITIES, SUCCESS));
        peer
    }

    /// Sends a request. AVPs from 700 on are 3GPP's.
    fn send(&self, command: u32, application: u32, avps: &[(u32, &[u8])]) {
        let mut body = Vec::new();
        for &(code, data) in [(263, &b"s"[..]), (264, b"h"), (296, b"r")].iter().chain(avps) {
            let head = if code < 700 { vec![code, 8] } else { vec![code, 0x8000_000c, 10415] };
            let sized = |(at, word): (usize, u32)| if at == 1 { word + data.len() as u32 } else { word };
            body.extend(head.into_iter().enumerate().map(sized).flat_map(u32::to_be_bytes));
            body.extend(data);
            body.resize(body.len().next_multiple_of(4), 0);
        }
        let header = [0x0100_0014 + body.len() as u32, 0x8000_0000 + command, application, 1, 1];
        self.0.send([header.map(u32::to_be_bytes).concat(), body].concat());
    }

    /// Reads, or subscribes to, the profile of [`IMSI`].
    fn send_sh(&self, command: u32) {
        self.send(
            command,
            16_777_217,
            &[(1, IMSI.as_bytes()), (703, &[0; 4]), (704, b"CamiantUserData"), (705, &[0; 4])],
        );
    }

    /// Each message's command, and its `Result-Code` if it has one.
    fn messages(&self) -> Vec<(u32, Option<u32>)> {
        let (received, mut messages) = (self.0.received(), Vec::new());
        let low_24_bits = |bytes: &[u8]| u32::from_be_bytes([0, bytes[1], bytes[2], bytes[3]]);
        let mut rest = &received[..];
        while !rest.is_empty() {
            let message = rest.split_off(..low_24_bits(rest) as usize).unwrap();
            let result = message.windows(12).find(|avp| avp.starts_with(b"\0\0\x01\x0c\x40\0\0\x0c"));
            messages.push((low_24_bits(&message[4..]), result.map(|avp| low_24_bits(&avp[8..]))));
        }
        messages
    }
}

fn diameter_service(server: &TestServer) -> Arc<diameter::Service> {
    Arc::new(diameter::Service::new(&server.context, &Live::default(), &Live::default()))
}

/// A peer that has subscribed to a profile, and a client that can change it.
fn subscribed(server: &TestServer, service: &Arc<diameter::Service>) -> (Peer, TestClient) {
    let (peer, writer) = (Peer::connect(server, service), udr_soap(server));
    writer.send(udr_insert());
    server.flush();
    peer.send_sh(SUBSCRIBE);
    assert_eq!(peer.messages(), [(SUBSCRIBE, SUCCESS)]);
    (peer, writer)
}

#[test]
fn a_silent_diameter_peer_is_probed_and_then_closed() {
    let server = server();
    let service = diameter_service(&server);
    let [silent, talking] = [(); 2].map(|()| Peer::connect(&server, &service));
    let unknown = server.connect(&service);
    server.pass_time(29 * SECOND);
    talking.send(WATCHDOG, 0, &[]);
    server.pass_time(SECOND);
    assert_eq!((silent.messages(), talking.messages()), (vec![(WATCHDOG, None)], vec![(WATCHDOG, SUCCESS)]));
    assert_eq!((unknown.is_closed(), silent.0.is_closed()), (true, false));
    server.pass_time(30 * SECOND);
    assert_eq!((silent.0.is_closed(), talking.0.is_closed()), (true, false));
}

#[test]
fn a_withdrawn_diameter_answer_sends_the_peer_elsewhere_and_the_watchdogs_stands() {
    const TOO_BUSY: Option<u32> = Some(3004);
    let server = server();
    let peer = Peer::connect(&server, &diameter_service(&server));
    udr_soap(&server).send(udr_insert());
    peer.send_sh(USER_DATA);
    peer.send(WATCHDOG, 0, &[]);
    assert_eq!(peer.messages(), []);
    server.stand_down();
    assert_eq!(peer.messages(), [(USER_DATA, TOO_BUSY), (WATCHDOG, SUCCESS)]);
}

#[test]
fn a_peer_is_notified_only_of_a_change_that_is_durable() {
    let server = server();
    let (peer, writer) = subscribed(&server, &diameter_service(&server));
    writer.send(udr_set_tier("lost"));
    server.stand_down();
    server.activate();
    writer.send(udr_set_tier("gold"));
    assert_eq!(peer.messages(), []);
    server.flush();
    assert_eq!(peer.messages(), [(NOTIFY, None)]);
}

#[test]
fn a_notification_that_falls_due_on_a_broken_connection_goes_out_on_the_next() {
    let server = server();
    let service = diameter_service(&server);
    let (peer, writer) = subscribed(&server, &service);
    peer.0.fail_sends();
    peer.send(WATCHDOG, 0, &[]);
    writer.send(udr_set_tier("gold"));
    server.flush();
    assert!(peer.0.is_closed());

    let next = Peer(server.connect(&service));
    next.send(CAPABILITIES, 0, &[(258, &[0xff; 4])]);
    assert_eq!(next.messages(), [(CAPABILITIES, SUCCESS), (NOTIFY, None)]);
}

#[test]
fn a_notification_whose_data_is_not_durable_lets_the_peers_requests_pass() {
    let server = server();
    let service = diameter_service(&server);
    let (peer, writer) = subscribed(&server, &service);
    peer.0.hang_up();
    writer.send(udr_set_tier("silver"));
    server.flush();
    writer.send(udr_set_tier("gold"));
    let peer = Peer::connect(&server, &service);
    peer.send(WATCHDOG, 0, &[]);
    server.pass_time(SECOND / 50);
    assert_eq!(peer.messages(), [(WATCHDOG, SUCCESS)]);
    server.flush();
    server.pass_time(SECOND);
    assert_eq!(peer.messages(), [(NOTIFY, None)]);
}
