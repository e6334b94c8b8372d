//! HPACK's Huffman code (RFC 7541 5.2 and appendix B).

/// The bits in the code of each byte, and last in that of the end of a string. The code is
/// canonical: its words count upwards in order of length and then of symbol, so this defines it.
const LENGTHS: [u8; 257] = [
    13, 23, 28, 28, 28, 28, 28, 28, 28, 24, 30, 28, 28, 30, 28, 28, 28, 28, 28, 28, 28, 28, 30, 28, 28, 28, 28, 28, 28,
    28, 28, 28, 6, 10, 10, 12, 13, 6, 8, 11, 10, 10, 8, 11, 8, 6, 6, 6, 5, 5, 5, 6, 6, 6, 6, 6, 6, 6, 7, 8, 15, 6, 12,
    10, 13, 6, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 8, 7, 8, 13, 19, 13, 14, 6, 15, 5, 6,
    5, 6, 5, 6, 6, 6, 5, 7, 7, 6, 6, 6, 5, 6, 7, 6, 5, 5, 6, 7, 7, 7, 7, 7, 15, 11, 14, 13, 28, 20, 22, 20, 20, 22, 22,
    22, 23, 22, 23, 23, 23, 23, 23, 24, 23, 24, 24, 22, 23, 24, 23, 23, 23, 23, 21, 22, 23, 22, 23, 23, 24, 22, 21, 20,
    22, 22, 23, 23, 21, 23, 22, 22, 24, 21, 22, 23, 23, 21, 21, 22, 21, 23, 22, 23, 23, 20, 22, 22, 22, 23, 22, 22, 23,
    26, 26, 20, 19, 22, 23, 22, 25, 26, 26, 26, 27, 27, 26, 24, 25, 19, 21, 26, 27, 27, 26, 27, 24, 21, 21, 26, 26, 28,
    27, 27, 27, 20, 24, 20, 21, 22, 21, 21, 23, 22, 22, 25, 25, 24, 24, 26, 23, 26, 27, 26, 26, 27, 27, 27, 27, 27, 28,
    27, 27, 27, 27, 27, 26, 30,
];
const SHORTEST: usize = 5;
const LONGEST: usize = 30;

struct Code {
    /// The symbols in the order of their words.
    symbols: [u16; 257],
    /// For each length: its first word, that word's place in `symbols`, and how many words it has.
    lengths: [(u32, usize, u32); LONGEST + 1],
}

static CODE: Code = {
    let mut code = Code { symbols: [0; 257], lengths: [(0, 0, 0); LONGEST + 1] };
    let mut word = 0;
    let mut place = 0;
    let mut length = SHORTEST;
    while length <= LONGEST {
        code.lengths[length] = (word, place, 0);
        let mut symbol = 0;
        while symbol < LENGTHS.len() {
            if LENGTHS[symbol] as usize == length {
                code.symbols[place] = symbol as u16;
                code.lengths[length].2 += 1;
                place += 1;
                word += 1;
            }
            symbol += 1;
        }
        word <<= 1;
        length += 1;
    }
    code
};

/// `None` if the padding is wrong, or the string holds the end-of-string symbol.
pub(super) fn decode(encoded: &[u8]) -> Option<Vec<u8>> {
    let mut decoded = Vec::with_capacity(encoded.len() * 8 / SHORTEST);
    let mut bytes = encoded.iter();
    // The unread bits are the highest of the window.
    let mut window = 0_u64;
    let mut bits = 0;
    loop {
        while bits <= 56
            && let Some(&byte) = bytes.next()
        {
            window |= u64::from(byte) << (56 - bits);
            bits += 8;
        }
        let mut length = SHORTEST;
        let symbol = loop {
            if length > bits.min(LONGEST) {
                let is_padding = bits < 8 && window.leading_ones() as usize == bits;
                return is_padding.then_some(decoded);
            }
            let (first, place, count) = CODE.lengths[length];
            let index = ((window >> (64 - length)) as u32).wrapping_sub(first);
            if index < count {
                break CODE.symbols[place + index as usize];
            }
            length += 1;
        };
        decoded.push(u8::try_from(symbol).ok()?);
        window <<= length;
        bits -= length;
    }
}
