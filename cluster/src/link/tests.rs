use std::fs;
use std::time::Duration;

use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};

use super::*;

fn endpoint(id: u64) -> Endpoint {
    Endpoint {
        security: Security { secret: Secret::new("open sesame").unwrap(), tls: None },
        purpose: "pools",
        version: 1,
        id,
        handshake_timeout: Duration::from_secs(60),
        max_message_bytes: 1 << 20,
    }
}

async fn connect_pair(client: &Endpoint, server: &Endpoint) -> (Result<Link, LinkError>, Result<Link, LinkError>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    tokio::join!(client.connect(&address), async { server.accept(listener.accept().await.unwrap().0).await })
}

async fn errors(client: Endpoint) -> [String; 2] {
    let (client, server) = connect_pair(&client, &endpoint(2)).await;
    [client, server].map(|link| link.err().unwrap().to_string())
}

#[tokio::test]
async fn peers_learn_each_others_ids_and_exchange_messages() {
    let (client, server) = connect_pair(&endpoint(1), &endpoint(u64::MAX)).await;
    let (mut client, server) = (client.unwrap(), server.unwrap());
    assert_eq!((client.peer_id(), server.peer_id()), (u64::MAX, 1));
    let (mut reader, mut writer) = server.split();

    client.send(&(7_u64, "seven")).await.unwrap();
    client.send_bytes(&[]).await.unwrap();
    assert_eq!(reader.receive::<(u64, String)>().await.unwrap(), (7, "seven".to_owned()));
    assert!(matches!(reader.receive::<u64>().await, Err(LinkError::Malformed(_))));

    let largest = vec![9; 1 << 20];
    let (sent, received) = tokio::join!(writer.send_bytes(&largest), client.receive_bytes());
    sent.unwrap();
    assert!(received.unwrap() == largest);

    drop(client);
    assert!(matches!(reader.receive_bytes().await, Err(LinkError::Closed)));
}

#[tokio::test]
async fn both_sides_name_a_mismatch() {
    let security = Security { secret: Secret::new("open barley").unwrap(), tls: None };
    assert_eq!(errors(Endpoint { security, ..endpoint(1) }).await, ["the peer has another secret"; 2]);

    let [client, server] = errors(Endpoint { purpose: "replication", ..endpoint(1) }).await;
    assert!(client.starts_with(r#"the peer's end is for "pools", and this one for "replication""#), "{client}");
    assert!(server.starts_with(r#"the peer's end is for "replication", and this one for "pools""#), "{server}");

    let [client, server] = errors(Endpoint { version: 2, ..endpoint(1) }).await;
    assert!(client.contains("peer speaks version 1") && server.contains("peer speaks version 2"));
}

#[tokio::test]
async fn a_message_over_the_limit_is_neither_sent_nor_read() {
    let (client, server) = connect_pair(&endpoint(1), &Endpoint { max_message_bytes: 4, ..endpoint(2) }).await;
    let (mut client, mut server) = (client.unwrap(), server.unwrap());
    assert!(matches!(server.send_bytes(b"12345").await, Err(LinkError::TooLarge { bytes: 5, max_bytes: 4 })));
    client.send_bytes(b"12345").await.unwrap();
    assert!(matches!(server.receive_bytes().await, Err(LinkError::TooLarge { bytes: 5, max_bytes: 4 })));
}

#[tokio::test]
async fn another_protocol_is_refused_and_silence_times_out() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    let mut http_client = TcpStream::connect(address).await.unwrap();
    http_client.write_all(b"GET / HTTP/1.1\r\n\r\n").await.unwrap();
    assert!(matches!(endpoint(1).accept(listener.accept().await.unwrap().0).await, Err(LinkError::WrongProtocol)));

    let impatient = Endpoint { handshake_timeout: Duration::from_millis(20), ..endpoint(1) };
    assert!(matches!(impatient.connect(&address.to_string()).await, Err(LinkError::HandshakeTimeout(_))));
}

#[test]
fn a_secret_comes_from_one_setting_and_is_never_shown() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("secret");
    let error = |secret, file| Secret::from_settings(secret, file).unwrap_err().to_string();
    let inline = Secret::new("open sesame").unwrap();
    assert_eq!(error(None, None), "secret or secret_file is needed");
    assert!(error(Some(&inline), Some(&file)).contains("both set"));
    assert!(error(None, Some(&file)).starts_with("cannot use secret_file"));
    fs::write(&file, " \n").unwrap();
    assert!(error(None, Some(&file)).ends_with("the secret is empty"));

    fs::write(&file, "\u{feff}open sesame\r\n").unwrap();
    let read = Secret::from_settings(None, Some(&file)).unwrap();
    let sign = |secret: &Secret| aws_lc_rs::hmac::sign(&secret.key(), b"").as_ref().to_vec();
    assert_eq!(sign(&read), sign(&inline));
    assert_eq!(format!("{read:?}"), "Secret(..)");
    fs::write(&file, Vec::from_iter("\u{feff}open sesame\r\n".encode_utf16().flat_map(u16::to_le_bytes))).unwrap();
    assert_eq!(sign(&Secret::from_settings(None, Some(&file)).unwrap()), sign(&inline));
}
