//! UDR's SOAP requests about one pool. Both sides of their measure pay for the formatting alike.

use std::io::Write;

use super::{Protocol, Reply, Unmatched};

pub struct UdrPool;

/// A subscriber is known by its index.
#[derive(Clone, Copy)]
pub enum PoolRequest {
    CreatePool,
    CreateSubscriber(u64),
    Join(u64),
    Leave(u64),
}

impl Protocol for UdrPool {
    type Request = PoolRequest;

    fn encode(request: &PoolRequest, output: &mut Vec<u8>) {
        let value = |name, value: &str| format!("<expr><attr name='{name}'/><value val='{value}'/></expr>");
        let (pool, key) = (value("PoolID", "1"), |index| value("MSISDN", &format!("4477{index:08}")));
        let insert = |entity, set| format!("name='insert'><ent name='{entity}'/><set>{set}</set>");
        let operation = |name, index| format!("name='operation'><oper name='{name}'>{pool}{}</oper>", key(index));
        let request = match *request {
            PoolRequest::CreatePool => insert("Pool", value("Type", "enterprise") + &pool),
            PoolRequest::CreateSubscriber(index) => insert("Subscriber", key(index)),
            PoolRequest::Join(index) => operation("AddPoolMember", index),
            PoolRequest::Leave(index) => operation("DelPoolMember", index),
        };
        let body = format!(
            "<s:Envelope xmlns:s='http://schemas.xmlsoap.org/soap/envelope/'><s:Body>\
            <processTransaction xmlns='http://www.oracle.com/udr/'><![CDATA[<req resonly='y' {request}</req>]]>\
            </processTransaction></s:Body></s:Envelope>"
        );
        write!(output, "POST / HTTP/1.1\r\nContent-Length: {}\r\n\r\n{body}", body.len()).expect("memory takes it");
    }

    fn check(request: &PoolRequest, reply: &mut Reply) -> Result<(), Unmatched> {
        match request {
            PoolRequest::CreatePool | PoolRequest::CreateSubscriber(_) => super::soap::check_success(b"insert", reply),
            PoolRequest::Join(_) | PoolRequest::Leave(_) => super::soap::check_success(b"operation", reply),
        }
    }
}
