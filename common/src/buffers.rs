//! Cutting buffers of bytes.

/// The length of the longest start of `text` that fits `max_bytes` and ends with a whole character.
#[inline]
pub fn whole_chars(text: &[u8], max_bytes: usize) -> usize {
    let is_boundary = |&at: &usize| text.get(at).is_none_or(|byte| byte & 0xC0 != 0x80);
    let end = max_bytes.min(text.len());
    (end.saturating_sub(3)..=end).rfind(is_boundary).unwrap_or(end)
}

/// Truncates a reused buffer, and gives back what an unusually long value made it take.
#[inline]
pub fn truncate_and_release(buffer: &mut Vec<u8>, length: usize) {
    const KEPT_BYTES: usize = 16 << 10;
    buffer.truncate(length);
    if buffer.capacity() > 4 * length + KEPT_BYTES {
        buffer.shrink_to(2 * length + KEPT_BYTES / 4);
    }
}
