//! UDP for a server: requests arrive, and their answers leave, many to a system call.

#![expect(unsafe_code, reason = "no crate offers sendmmsg with each answer's own source address")]

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::{io, mem, ptr};

use compio::runtime::fd::PollFd;
use rustix::net::{self, AddressFamily, SocketFlags, SocketType, sockopt};

use super::note_work;

/// A longer datagram is cut to this.
const DATAGRAM_BYTES: usize = 1280;
/// Asked of the kernel, which may grant less, for the requests that arrive while a shard is busy.
const QUEUE_BYTES: usize = 4 << 20;

/// Binds one of several sockets among which the kernel shares out an address's datagrams.
pub fn bind_datagrams(address: SocketAddr) -> io::Result<UdpSocket> {
    let (family, level, option) = match address {
        SocketAddr::V4(_) => (AddressFamily::INET, libc::IPPROTO_IP, libc::IP_PKTINFO),
        SocketAddr::V6(_) => (AddressFamily::INET6, libc::IPPROTO_IPV6, libc::IPV6_RECVPKTINFO),
    };
    let socket = net::socket_with(family, SocketType::DGRAM, SocketFlags::CLOEXEC | SocketFlags::NONBLOCK, None)?;
    sockopt::set_socket_reuseport(&socket, true)?;
    sockopt::set_socket_recv_buffer_size(&socket, QUEUE_BYTES)?;
    // A client takes an answer only from the address that it asked, and the host may have several.
    if address.ip().is_unspecified() {
        let on: libc::c_int = 1;
        let (value, length) = (ptr::from_ref(&on).cast(), size_of_val(&on) as libc::socklen_t);
        // SAFETY: the value is an int that outlives the call, and its length is given.
        if unsafe { libc::setsockopt(socket.as_raw_fd(), level, option, value, length) } != 0 {
            return Err(io::Error::last_os_error());
        }
    }
    net::bind(&socket, &address)?;
    Ok(socket.into())
}

/// Who sent a datagram, and to which address.
#[repr(C)]
#[derive(Clone, Copy)]
struct Envelope {
    control: libc::cmsghdr,
    /// An `in6_pktinfo`, or an `in_pktinfo` whose first word is the interface.
    control_data: [u32; 6],
    /// Or the `sockaddr_in` that fits in it.
    sender: libc::sockaddr_in6,
    sender_bytes: libc::socklen_t,
    control_bytes: usize,
    length: usize,
}

const CONTROL_BYTES: usize = mem::offset_of!(Envelope, sender);

/// Where an answer goes that can't leave with those of its batch.
pub struct ReturnAddress(Envelope);

/// Room for one batch of requests.
pub struct Datagrams {
    bytes: Box<[u8]>,
    envelopes: Box<[Envelope; Self::MAX]>,
    count: usize,
}

impl Default for Datagrams {
    fn default() -> Self {
        // SAFETY: an envelope is only integers.
        let envelopes = Box::new(unsafe { mem::zeroed() });
        Self { bytes: vec![0; Self::MAX * DATAGRAM_BYTES].into(), envelopes, count: 0 }
    }
}

impl Datagrams {
    pub const MAX: usize = 64;

    pub fn iter(&self) -> impl Iterator<Item = (IpAddr, &[u8])> {
        let filled = self.envelopes[..self.count].iter().zip(self.bytes.chunks(DATAGRAM_BYTES));
        filled.map(|(envelope, bytes)| (envelope.sender_ip(), &bytes[..envelope.length]))
    }

    pub fn return_address(&self, index: usize) -> ReturnAddress {
        ReturnAddress(self.envelopes[..self.count][index])
    }
}

impl Envelope {
    fn sender_ip(&self) -> IpAddr {
        match libc::c_int::from(self.sender.sin6_family) {
            // IPv4 has its address where IPv6 has its flow.
            libc::AF_INET => Ipv4Addr::from(self.sender.sin6_flowinfo.to_ne_bytes()).into(),
            _ => Ipv6Addr::from(self.sender.sin6_addr.s6_addr).into(),
        }
    }

    fn header(&mut self, vector: &mut libc::iovec) -> libc::mmsghdr {
        let (header, own) = (&mut blank_header(), ptr::from_mut(self));
        (header.msg_hdr.msg_iov, header.msg_hdr.msg_iovlen) = (vector, 1);
        (header.msg_hdr.msg_name, header.msg_hdr.msg_control) =
            (own.wrapping_byte_add(CONTROL_BYTES).cast(), own.cast());
        *header
    }
}

fn blank_header() -> libc::mmsghdr {
    // SAFETY: it is only integers and pointers, which may be null.
    unsafe { mem::zeroed() }
}

const BLANK_VECTOR: libc::iovec = libc::iovec { iov_base: ptr::null_mut(), iov_len: 0 };

/// A socket of the calling shard.
pub struct DatagramSocket(PollFd<UdpSocket>);

impl DatagramSocket {
    /// Takes a socket from [`bind_datagrams`].
    pub fn adopt(socket: UdpSocket) -> io::Result<Self> {
        PollFd::new(socket).map(Self)
    }

    /// Replaces the batch with at least one datagram. Only one task may wait here. Dropping the future loses nothing.
    pub async fn receive(&self, batch: &mut Datagrams) -> io::Result<()> {
        loop {
            // Even when more is known to be waiting, as this gives the shard's other tasks their turn.
            self.0.read_ready().await?;
            match self.take(batch) {
                Err(error) if matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) => {}
                outcome => return outcome.inspect(|()| note_work()),
            }
        }
    }

    fn take(&self, batch: &mut Datagrams) -> io::Result<()> {
        let (mut vectors, mut headers) = ([BLANK_VECTOR; Datagrams::MAX], [blank_header(); Datagrams::MAX]);
        let places = batch.envelopes.iter_mut().zip(batch.bytes.chunks_mut(DATAGRAM_BYTES));
        for ((envelope, bytes), (vector, header)) in places.zip(vectors.iter_mut().zip(&mut headers)) {
            *vector = libc::iovec { iov_base: bytes.as_mut_ptr().cast(), iov_len: bytes.len() };
            *header = envelope.header(vector);
            header.msg_hdr.msg_namelen = size_of::<libc::sockaddr_in6>() as _;
            header.msg_hdr.msg_controllen = CONTROL_BYTES as _;
        }
        batch.count = 0;
        // SAFETY: each header points to buffers of the lengths that it states, which nothing else uses meanwhile.
        let count =
            unsafe { libc::recvmmsg(self.0.as_raw_fd(), headers.as_mut_ptr(), headers.len() as _, 0, ptr::null_mut()) };
        batch.count = usize::try_from(count).map_err(|_| io::Error::last_os_error())?;
        for (envelope, header) in batch.envelopes.iter_mut().zip(&headers[..batch.count]) {
            (envelope.length, envelope.sender_bytes) = (header.msg_len as usize, header.msg_hdr.msg_namelen);
            envelope.control_bytes = header.msg_hdr.msg_controllen as _;
            // The way back is for the routing table to choose, and need not be the interface that was the way here.
            envelope.control_data[if envelope.control.cmsg_level == libc::IPPROTO_IP { 0 } else { 4 }] = 0;
        }
        Ok(())
    }

    /// Sends each datagram's sender the answer in its place, unless that is empty. What the kernel has no room or route
    /// for is dropped, as it may be anywhere on its way.
    pub fn answer<'a>(&self, batch: &mut Datagrams, answers: impl Iterator<Item = &'a [u8]>) {
        self.send(&mut batch.envelopes[..batch.count], answers);
    }

    /// The same for one datagram of an earlier batch.
    pub fn answer_late(&self, ReturnAddress(envelope): ReturnAddress, answer: &[u8]) {
        self.send(&mut [envelope], [answer].into_iter());
    }

    fn send<'a>(&self, envelopes: &mut [Envelope], answers: impl Iterator<Item = &'a [u8]>) {
        let (mut vectors, mut headers) = ([BLANK_VECTOR; Datagrams::MAX], [blank_header(); Datagrams::MAX]);
        let due = envelopes.iter_mut().zip(answers).filter(|(_, answer)| !answer.is_empty());
        let mut count = 0;
        for ((envelope, answer), (vector, header)) in due.zip(vectors.iter_mut().zip(&mut headers)) {
            *vector = libc::iovec { iov_base: answer.as_ptr().cast_mut().cast(), iov_len: answer.len() };
            let lengths = (envelope.sender_bytes, envelope.control_bytes as _);
            *header = envelope.header(vector);
            (header.msg_hdr.msg_namelen, header.msg_hdr.msg_controllen) = lengths;
            count += 1;
        }
        let mut rest = &mut headers[..count];
        while !rest.is_empty() {
            // SAFETY: each header points to buffers of the lengths that it states, which the kernel only reads.
            let sent = unsafe { libc::sendmmsg(self.0.as_raw_fd(), rest.as_mut_ptr(), rest.len() as _, 0) };
            // A failure is that of the first message alone.
            rest = &mut rest[sent.max(1) as usize..];
        }
    }
}
