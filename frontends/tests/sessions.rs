//! The states of sessions under the driver: transactions, locks, timeouts and withdrawn replies. No test here waits.

use std::sync::Arc;
use std::time::Duration;

use dialbook_domain::subscribers::Setup;
use dialbook_engine::Unready;
use dialbook_frontends::base::Live;
use dialbook_frontends::protocols::{epap, sds, udr};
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
