//! Reading messages and their attributes in place (RFC 6733, sections 3 and 4).

use super::dictionary::{AvpId, Code};
use super::error::RequestError;

pub const VERSION: u8 = 1;
pub const HEADER_BYTES: usize = 20;

pub const IS_REQUEST: u8 = 0x80;
pub const IS_PROXIABLE: u8 = 0x40;
pub const IS_ERROR: u8 = 0x20;

pub const HAS_VENDOR: u8 = 0x80;
pub const IS_MANDATORY: u8 = 0x40;

#[derive(Clone, Copy, Debug, Default)]
pub struct Header {
    pub flags: u8,
    pub command: u32,
    pub application: u32,
    pub hop_by_hop: u32,
    pub end_to_end: u32,
}

#[derive(Clone, Copy, Default)]
pub struct Message<'a> {
    pub header: Header,
    pub avps: Avps<'a>,
}

impl<'a> Message<'a> {
    /// Takes the next message off a stream, if it is all there. After an error there is no telling where the next
    /// would start.
    #[inline]
    pub fn take(input: &mut &'a [u8], max_bytes: usize) -> Result<Option<Self>, (Header, RequestError)> {
        let Some(head) = input.first_chunk::<HEADER_BYTES>() else { return Ok(None) };
        let [length, command, application, hop_by_hop, end_to_end] = std::array::from_fn(|at| word(&head[4 * at..]));
        let header = Header { flags: head[4], command: command & 0xff_ffff, application, hop_by_hop, end_to_end };
        let length = (length & 0xff_ffff) as usize;
        let refuse = |code, reason| Err((header, RequestError::new(code, reason)));
        if head[0] != VERSION {
            refuse(Code::UNSUPPORTED_VERSION, "Only version 1 is spoken")
        } else if length < HEADER_BYTES || !length.is_multiple_of(4) {
            refuse(Code::INVALID_MESSAGE_LENGTH, "The length is below 20, or no multiple of 4")
        } else if length > max_bytes {
            refuse(Code::INVALID_MESSAGE_LENGTH, "The message is longer than the server takes")
        } else {
            Ok(input.split_off(..length).map(|bytes| Self { header, avps: Avps(&bytes[HEADER_BYTES..]) }))
        }
    }
}

#[inline]
fn word(bytes: &[u8]) -> u32 {
    u32::from_be_bytes(std::array::from_fn(|at| bytes.get(at).copied().unwrap_or(0)))
}

#[derive(Clone, Copy)]
pub struct Avp<'a> {
    pub id: AvpId,
    pub flags: u8,
    pub data: &'a [u8],
}

impl<'a> Avp<'a> {
    #[inline]
    pub fn number(self) -> Result<u32, RequestError> {
        self.data.try_into().map(u32::from_be_bytes).map_err(|_| RequestError::bad_length(self.id))
    }

    #[inline]
    pub fn members(self) -> Avps<'a> {
        Avps(self.data)
    }
}

/// The attributes of a message or a group. An error is the last item.
#[derive(Clone, Copy, Default)]
pub struct Avps<'a>(pub &'a [u8]);

impl<'a> Avps<'a> {
    /// Those with this id, as far as any can be read.
    #[inline]
    pub fn all(self, id: AvpId) -> impl Iterator<Item = Avp<'a>> {
        self.flatten().filter(move |avp| avp.id == id)
    }

    /// The first with this id, provided that all can be read.
    #[inline]
    pub fn first(self, id: AvpId) -> Result<Option<Avp<'a>>, RequestError> {
        let mut found = None;
        for avp in self {
            found = found.or(Some(avp.map_err(RequestError::bad_length)?).filter(|avp| avp.id == id));
        }
        Ok(found)
    }
}

impl<'a> Iterator for Avps<'a> {
    /// The error names an attribute whose length is impossible.
    type Item = Result<Avp<'a>, AvpId>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let bytes = Some(std::mem::take(&mut self.0)).filter(|bytes| !bytes.is_empty())?;
        let Some(head) = bytes.first_chunk::<8>() else { return Some(Err(AvpId { code: word(bytes), vendor: 0 })) };
        let (flags, length) = (head[4], (word(&head[4..]) & 0xff_ffff) as usize);
        let (vendor, head_bytes) = if flags & HAS_VENDOR == 0 { (0, 8) } else { (word(&bytes[8..]), 12) };
        let id = AvpId { code: word(head), vendor };
        let Some(data) = bytes.get(head_bytes..length) else { return Some(Err(id)) };
        // Some peers leave the padding of a group's last member out of the group's length.
        self.0 = bytes.get(length.next_multiple_of(4)..).unwrap_or_default();
        Some(Ok(Avp { id, flags, data }))
    }
}
