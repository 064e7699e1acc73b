//! Files that are packed, or are no text at all.

use std::io::Read;

/// By their first bytes, each with what to do about it.
const NOT_TEXT: [(&[u8], &str); 9] = [
    (b"PK\x03\x04", "a zip archive or a spreadsheet; unpack it, or save it as CSV"),
    (b"\xd0\xcf\x11\xe0", "a spreadsheet; save it as CSV"),
    (b"BZh91AY", "bzip2; unpack it, or pack it with gzip or xz"),
    (b"\x28\xb5\x2f\xfd", "Zstandard; unpack it, or pack it with gzip or xz"),
    (b"7z\xbc\xaf", "a 7-Zip archive; unpack it"),
    (b"PAR1\x15", "Parquet; save it as CSV"),
    (b"\x93NUMPY", "a NumPy array; save it with `numpy.savetxt`"),
    (b"MATLAB ", "a MATLAB file; save it with `writematrix`"),
    (b"\x89HDF", "HDF5; save it as CSV"),
];
const GZIP: &[u8] = b"\x1f\x8b";
const XZ: &[u8] = b"\xfd7zXZ\0";
const TAR_MARK_AT: usize = 257;

pub(super) fn not_text(bytes: &[u8]) -> Option<&'static str> {
    let known = NOT_TEXT.iter().find(|(start, _)| {
        bytes.starts_with(start) && bytes.iter().take(512).any(|byte| !(9..127).contains(byte))
    });
    let is_tar = bytes
        .get(TAR_MARK_AT..)
        .is_some_and(|rest| rest.starts_with(b"ustar") && bytes[..TAR_MARK_AT].contains(&0));
    let is_packed = bytes.starts_with(GZIP) || bytes.starts_with(XZ);
    (known.map(|(_, what)| *what))
        .or(is_tar.then_some("a tar archive; unpack it, and name one of its files"))
        .or(is_packed.then_some(
            "packed twice, or by gzip or xz without nicecube's feature `formats`; unpack it",
        ))
}

/// What is packed in these bytes, if they are gzip or xz.
#[cfg(feature = "formats")]
pub(super) fn unpacker(bytes: &[u8]) -> Option<Box<dyn Read + '_>> {
    if bytes.starts_with(GZIP) {
        Some(Box::new(flate2::bufread::MultiGzDecoder::new(bytes)))
    } else if bytes.starts_with(XZ) {
        Some(Box::new(lzma_rust2::XzReader::new(bytes, true)))
    } else {
        None
    }
}

#[cfg(not(feature = "formats"))]
pub(super) fn unpacker(_: &[u8]) -> Option<Box<dyn Read + '_>> {
    None
}
