//! Why a text is not an XML document that we accept.

use super::{MAX_ATTRIBUTES, MAX_DEPTH, MAX_ELEMENTS};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{kind} at byte {offset}")]
pub struct Error {
    pub offset: usize,
    pub kind: ErrorKind,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ErrorKind {
    #[error("bytes that are neither UTF-8 nor in the declared encoding")]
    Encoding,
    #[error("the unsupported charset {0:?}")]
    UnknownCharset(String),
    #[error("bytes that are not in the charset {0}")]
    NotInCharset(&'static str),
    #[error("a character that XML does not allow")]
    Character,
    #[error("a document type declaration, which is never accepted")]
    DocumentType,
    #[error("a reference to an unknown entity")]
    UnknownEntity,
    #[error("a malformed name")]
    Name,
    #[error("a malformed or repeated attribute")]
    Attribute,
    #[error("an XML declaration that does not come first")]
    LateDeclaration,
    #[error("`]]>` outside a CDATA section")]
    StrayCdataEnd,
    #[error("content outside the root element")]
    OutsideRoot,
    #[error("no complete root element")]
    Incomplete,
    #[error("elements nested more than {MAX_DEPTH} deep")]
    TooDeep,
    #[error("more than {MAX_ELEMENTS} elements")]
    TooManyElements,
    #[error("more than {MAX_ATTRIBUTES} attributes on an element")]
    TooManyAttributes,
    /// In the tokeniser's words.
    #[error("{0}")]
    Syntax(String),
}
