//! Unpacks the compressed sections of an object, so that names can be sought in them.

const HEADER_SIZE: usize = 64;
const COMPRESSED: usize = 0x800;
const COMPRESSION_HEADER_SIZE: usize = 24;
const ZLIB: usize = 1;
const ZSTD: usize = 2;
/// A larger section is not unpacked.
const LARGEST: usize = 256 << 20;

/// Shows each compressed section of an ELF file to `look`. It is `None` if any cannot be read.
pub(super) fn each_section(object: &[u8], mut look: impl FnMut(&[u8])) -> Option<()> {
    object.strip_prefix(b"\x7fELF\x02\x01")?;
    let table = object.get(number(object, 40, 8)?..)?;
    let count = match number(object, 60, 2)? {
        // There are too many for that field.
        0 => number(table, 32, 8)?,
        count => count,
    };
    for header in table.chunks(HEADER_SIZE).take(count) {
        if number(header, 8, 8)? & COMPRESSED == 0 {
            continue;
        }
        let section = object
            .get(number(header, 24, 8)?..)?
            .get(..number(header, 32, 8)?)?;
        let size = number(section, 8, 8).filter(|&size| size <= LARGEST)?;
        let packed = section.get(COMPRESSION_HEADER_SIZE..)?;
        look(&match number(section, 0, 4)? {
            ZLIB => miniz_oxide::inflate::decompress_to_vec_zlib_with_limit(packed, size).ok()?,
            ZSTD => zstd::bulk::decompress(packed, size).ok()?,
            _ => return None,
        });
    }
    Some(())
}

fn number(bytes: &[u8], offset: usize, size: usize) -> Option<usize> {
    let field = bytes.get(offset..offset + size)?.iter().rev();
    Some(field.fold(0, |value, &byte| value << 8 | usize::from(byte)))
}
