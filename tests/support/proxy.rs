//! A link between two servers that a test can cut, delay or stall.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Condvar, Mutex};
use std::thread;
use std::time::Duration;

const DELAY: Duration = Duration::from_millis(15);
const FAR_DELAY: Duration = Duration::from_millis(150);

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Flow {
    #[default]
    Open,
    /// Connections are closed, and so are new ones.
    Cut,
    /// Connections stay open, and their bytes wait.
    Stalled,
    /// Bytes take a while.
    Slow,
    /// A round trip takes 300 ms.
    Far,
}

/// Its address stays the same while the servers behind it come and go.
pub struct Proxy {
    pub address: SocketAddr,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    flow: Flow,
    target: Option<SocketAddr>,
    sockets: Vec<TcpStream>,
    is_dropped: bool,
}

impl Proxy {
    pub fn new() -> Self {
        let (listener, shared) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::<Shared>::default());
        let proxy = Self { address: listener.local_addr().unwrap(), shared: shared.clone() };
        thread::spawn(move || {
            let clients = listener.incoming().flatten();
            clients.take_while(|_| !shared.state.lock().unwrap().is_dropped).for_each(|client| _ = shared.join(client));
        });
        proxy
    }

    /// `None` for a server that is gone, whose port another test's may get.
    pub fn point_to(&self, target: impl Into<Option<SocketAddr>>) {
        self.shared.state.lock().unwrap().target = target.into();
    }

    pub fn set(&self, flow: Flow) {
        let mut state = self.shared.state.lock().unwrap();
        state.flow = flow;
        if flow == Flow::Cut {
            state.sockets.drain(..).for_each(|socket| _ = socket.shutdown(Shutdown::Both));
        }
        self.shared.changed.notify_all();
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.set(Flow::Cut);
        self.shared.state.lock().unwrap().is_dropped = true;
        _ = TcpStream::connect(self.address);
    }
}

impl Shared {
    fn join(self: &Arc<Self>, client: TcpStream) -> Option<()> {
        let mut state = self.state.lock().unwrap();
        let server = TcpStream::connect(state.target.filter(|_| state.flow != Flow::Cut)?).ok()?;
        for (from, to) in [(&client, &server), (&server, &client)] {
            to.set_nodelay(true).ok()?;
            let (shared, from, to) = (self.clone(), from.try_clone().ok()?, to.try_clone().ok()?);
            thread::spawn(move || shared.carry(from, to));
        }
        state.sockets.extend([client, server]);
        Some(())
    }

    fn carry(&self, mut from: TcpStream, mut to: TcpStream) {
        let mut buffer = vec![0; 64 << 10];
        while let Ok(length @ 1..) = from.read(&mut buffer) {
            let is_stalled = |state: &mut State| state.flow == Flow::Stalled;
            let flow = self.changed.wait_while(self.state.lock().unwrap(), is_stalled).unwrap().flow;
            match flow {
                Flow::Slow => thread::sleep(DELAY),
                Flow::Far => thread::sleep(FAR_DELAY),
                _ => {}
            }
            if to.write_all(&buffer[..length]).is_err() {
                break;
            }
        }
        _ = to.shutdown(Shutdown::Both);
    }
}
