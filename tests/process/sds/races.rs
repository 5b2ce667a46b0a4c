//! Clients that contend, on several shards.

use std::process::Stdio;
use std::thread;

use super::{imsi, route, site};
use crate::support::Process;
use crate::support::sds::{self, Client, code, request};

const ROUNDS: usize = 150;

#[test]
fn a_reader_never_sees_part_of_a_block_or_of_a_transaction() {
    let server = sds::start(&site(), 4);
    let all = |destination| (0..8).map(|n| route(n, destination)).collect::<Vec<_>>();
    let [mut blocks, mut transactions, mut reader] = [(); 3].map(|()| Client::open(&server));
    let block = format!("<tx timeout='30'>{}</tx>", all("a").concat());
    assert_eq!(code(&blocks.ask(&block)), 0);

    thread::scope(|scope| {
        scope.spawn(|| (0..ROUNDS).for_each(|_| assert!(blocks.ask(&block).starts_with("<txResp"))));
        let writer = scope.spawn(|| {
            for _ in 0..ROUNDS {
                // A block never makes a transaction wait long enough to need a timeout.
                assert_eq!(code(&transactions.ask("<startTransaction/>")), 0);
                let codes: Vec<_> = all("b").iter().map(|update| code(&transactions.ask(update))).collect();
                assert!(codes == [0; 8] || codes == [1017; 8], "{codes:?}");
                assert_eq!(code(&transactions.ask("<commit/>")), 0);
            }
        });
        while !writer.is_finished() {
            let reply = reader.ask(&request("readSubscriber", &(0..8).map(imsi).collect::<String>()));
            assert!([">a<", ">b<"].iter().any(|name| reply.matches(name).count() == 8), "{reply}");
        }
    });
}

#[test]
fn a_route_never_outlives_its_destination() {
    let site = site();
    let server = sds::start(&site, 4);
    let churn = site.write(
        "import_churn_destination.csv",
        "D,b,ltehss\nU,filler,aaa,,x\nU,b,ltehss,,x\nD,filler,aaa\n".repeat(2000),
    );
    let mut client = Client::open(&server);
    let mut import = Process::spawn(server.admin_command("import").arg(&churn).stderr(Stdio::null()));
    for n in (0..50).cycle().take_while(|_| import.0.try_wait().unwrap().is_none()) {
        match code(&client.ask(&route(n, "b"))) {
            2006 => continue,
            done => assert_eq!(done, 0),
        }
        assert!(client.ask(&request("readSubscriber", &imsi(n))).contains("<ltehss>b</ltehss>"));
        assert_eq!(code(&client.ask(&request("deleteSubscriber", &imsi(n)))), 0);
    }
    assert!(matches!(import.wait().code(), Some(0 | 1)));
}
