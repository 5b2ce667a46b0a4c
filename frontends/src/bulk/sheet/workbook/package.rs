//! A workbook's archive: its parts, and which of them are sheets.

use std::collections::HashMap;
use std::io::{self, Read, Seek};

use zip::ZipArchive;
use zip::result::ZipError;

use super::xml::{Element, Xml};
use super::{Metered, invalid, unreadable};
use crate::admission::overload::Reservation;

/// Of all parts, unpacked. It bounds the time that reading takes.
const MAX_UNPACKED_BYTES: u64 = 512 << 20;
/// Room for some 300,000 parts.
const MAX_DIRECTORY_BYTES: u64 = 32 << 20;
/// The memory for each byte of the archive's directory.
const DIRECTORY_COST: u64 = 8;
/// The memory for an item of a list or a map, beside its texts.
const ITEM_BYTES: usize = 256;

pub struct Package<R> {
    archive: ZipArchive<R>,
    /// The index of each part, by its [`plain_path`].
    parts: HashMap<String, usize>,
    /// The workbook's part is this folder, with its slash, and this name.
    folder: String,
    name: String,
    _memory: Reservation,
}

pub struct SheetEntry {
    pub name: String,
    /// `None` if the archive lacks it.
    pub part: Option<usize>,
    /// It is not hidden, and is no chart.
    pub is_shown: bool,
}

impl<R: Read + Seek> Package<R> {
    pub fn open(mut source: R) -> io::Result<Self> {
        let _memory = scan(&mut source)?;
        let archive = ZipArchive::new(source).map_err(zip_error)?;
        let mut package = Self { archive, parts: HashMap::new(), folder: String::new(), name: String::new(), _memory };
        package.list_parts()?;
        let mut target = None;
        package.required("_rels/.rels")?.for_each(Element::DOCUMENT, "Relationship", |tag| {
            if tag.attribute("Type")?.is_some_and(|kind| kind.ends_with("/relationships/officeDocument")) {
                target = tag.attribute("Target")?.map(|target| plain_path(&target));
            }
            Ok(())
        })?;
        let target = target.ok_or_else(|| unreadable("it names no workbook"))?;
        let (folder, name) = target.split_at(target.rfind('/').map_or(0, |slash| slash + 1));
        (package.folder, package.name) = (folder.into(), if name.is_empty() { "workbook.xml" } else { name }.into());
        Ok(package)
    }

    /// Unpacks each once for nothing, since the sizes that an archive declares may be false.
    fn list_parts(&mut self) -> io::Result<()> {
        let too_large = || invalid(format_args!("it unpacks to over {} MiB: save it as CSV", MAX_UNPACKED_BYTES >> 20));
        let mut left = MAX_UNPACKED_BYTES;
        for index in 0..self.archive.len() {
            let part = self.archive.by_index(index).map_err(zip_error)?;
            self.parts.insert(plain_path(&String::from_utf8_lossy(part.name_raw())), index);
            let bytes = io::copy(&mut part.take(left + 1), &mut io::sink()).map_err(unreadable)?;
            left = left.checked_sub(bytes).ok_or_else(too_large)?;
        }
        Ok(())
    }

    pub fn part(&mut self, index: usize) -> io::Result<Xml<impl Read + use<'_, R>>> {
        self.archive.by_index(index).map(Xml::new).map_err(zip_error)
    }

    /// The part of that name in the workbook's folder, if there is one.
    pub fn optional(&mut self, name: &str) -> io::Result<Option<Xml<impl Read + use<'_, R>>>> {
        let index = self.parts.get(&plain_path(&format!("{}{name}", self.folder))).copied();
        index.map(|index| self.part(index)).transpose()
    }

    fn required(&mut self, name: &str) -> io::Result<Xml<impl Read + use<'_, R>>> {
        self.optional(name)?.ok_or_else(|| unreadable(format_args!("it lacks the part {name:.100}")))
    }

    /// In the workbook's order. `memory` is to be kept as long as they are.
    pub fn sheets(&mut self, memory: &mut Reservation) -> io::Result<Vec<SheetEntry>> {
        let (name, folder, mut relationships) = (self.name.clone(), self.folder.clone(), HashMap::new());
        self.required(&format!("_rels/{name}.rels"))?.for_each(Element::DOCUMENT, "Relationship", |tag| {
            let (Some(id), Some(target)) = (tag.attribute("Id")?, tag.attribute("Target")?) else { return Ok(()) };
            memory.grow(ITEM_BYTES + id.len() + folder.len() + target.len())?;
            let path = plain_path(&if target.starts_with('/') { target.into() } else { format!("{folder}{target}") });
            let is_worksheet = tag.attribute("Type")?.is_some_and(|kind| kind.rsplit('/').next() == Some("worksheet"));
            relationships.insert(id.into_owned(), (path, is_worksheet));
            Ok(())
        })?;
        let part_of = |(id, (path, is_worksheet))| (id, (self.parts.get::<String>(&path).copied(), is_worksheet));
        let (relationships, mut sheets) =
            (HashMap::<_, _>::from_iter(relationships.into_iter().map(part_of)), Vec::new());
        self.required(&name)?.for_each(Element::DOCUMENT, "sheet", |tag| {
            let found = tag.attribute("id")?.and_then(|id| relationships.get(&*id));
            let &(part, is_worksheet) = found.ok_or_else(|| unreadable("a sheet has no part"))?;
            let name = tag.attribute("name")?.unwrap_or_default();
            memory.grow(ITEM_BYTES + name.len())?;
            let is_visible = tag.attribute("state")?.is_none_or(|state| state == "visible");
            sheets.push(SheetEntry { name: name.into_owned(), part, is_shown: is_worksheet && is_visible });
            Ok(())
        })?;
        Ok(sheets)
    }
}

/// Reads the archive's directory within its limit, and returns the memory for keeping it.
fn scan(source: impl Read + Seek) -> io::Result<Reservation> {
    let mut source = Metered::new(source, MAX_DIRECTORY_BYTES, DIRECTORY_COST, "its list of parts");
    ZipArchive::new(&mut source).map_err(zip_error)?;
    Ok(source.memory)
}

/// Programs differ in the case and the slashes that they write.
fn plain_path(path: &str) -> String {
    path.replace('\\', "/").trim_start_matches('/').to_ascii_lowercase()
}

fn zip_error(error: ZipError) -> io::Error {
    match error {
        ZipError::Io(error) if error.kind() == io::ErrorKind::OutOfMemory => error,
        error => unreadable(error),
    }
}
