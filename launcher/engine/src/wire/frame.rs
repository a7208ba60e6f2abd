//! The frame around each message: three magic bytes, a version, and the length of the body.

use anyhow::{Context, Result, ensure};
use borsh::{BorshDeserialize, BorshSerialize};

const MAGIC: [u8; 3] = *b"ZYG";
const VERSION: u8 = 1;
const HEADER: usize = 8;
/// Ten times the most that Linux allows for arguments and environment together.
const LARGEST_MESSAGE: usize = 64 << 20;

pub fn encode(message: &impl BorshSerialize) -> Result<Vec<u8>> {
    let mut frame = [&MAGIC[..], &[VERSION, 0, 0, 0, 0]].concat();
    message.serialize(&mut frame)?;
    let length = within_limit(frame.len() - HEADER)? as u32;
    frame[4..HEADER].copy_from_slice(&length.to_le_bytes());
    Ok(frame)
}

/// The first message and its length, or `None` until all of it has arrived.
pub fn decode<T: BorshDeserialize>(bytes: &[u8]) -> Result<Option<(T, usize)>> {
    ensure!(bytes.iter().zip(MAGIC).all(|(&byte, expected)| byte == expected), "not a launcher message");
    let Some((&[_, _, _, version, a, b, c, d], rest)) = bytes.split_first_chunk() else { return Ok(None) };
    ensure!(version == VERSION, "protocol version {version} is not {VERSION}");
    let Some(body) = rest.get(..within_limit(u32::from_le_bytes([a, b, c, d]) as usize)?) else {
        return Ok(None);
    };
    Ok(Some((borsh::from_slice(body).context("malformed message")?, HEADER + body.len())))
}

fn within_limit(length: usize) -> Result<usize> {
    ensure!(length <= LARGEST_MESSAGE, "a message is larger than {} MiB", LARGEST_MESSAGE >> 20);
    Ok(length)
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::wire::protocol::{Launch, Request};
    use proptest::test_runner::RngSeed;

    fn launches() -> impl Strategy<Value = Launch> {
        let words = || vec(vec(any::<u8>(), 0..20), 0..5);
        (words(), words(), vec(any::<i32>(), 0..4), any::<Option<u16>>()).prop_map(
            |(arguments, environment, numbers, pool_index)| Launch {
                arguments,
                environment,
                numbers,
                pool_index,
                ..Launch::default()
            },
        )
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn a_message_survives_and_no_prefix_is_taken_for_it(launch in launches(), after in vec(any::<u8>(), 0..9)) {
            let frame = encode(&launch).unwrap();
            for length in 0..frame.len() {
                prop_assert!(decode::<Launch>(&frame[..length]).unwrap().is_none());
            }
            prop_assert_eq!(decode(&[&frame[..], &after].concat()).unwrap(), Some((launch, frame.len())));
        }

        #[test]
        fn damage_is_refused_or_is_exactly_another_message(launch in launches(), at: prop::sample::Index, byte: u8) {
            let mut frame = encode(&launch).unwrap();
            *at.get_mut(&mut frame) = byte;
            if let Ok(Some((other, length))) = decode::<Launch>(&frame) {
                prop_assert_eq!(encode(&other).unwrap(), &frame[..length]);
            }
        }

        #[test]
        fn any_body_is_refused_or_is_exactly_a_request(body in vec(prop_oneof![0u8..3, any::<u8>()], 0..40)) {
            let frame = [&b"ZYG\x01"[..], &(body.len() as u32).to_le_bytes(), &body].concat();
            if let Ok(decoded) = decode::<Request>(&frame) {
                prop_assert_eq!(encode(&decoded.unwrap().0).unwrap(), frame);
            }
        }

        #[test]
        fn an_oversized_or_foreign_header_is_refused_at_once(length in LARGEST_MESSAGE as u32 + 1.., version in 2u8..) {
            prop_assert!(decode::<Request>(&[*b"ZYG\x01", length.to_le_bytes()].concat()).is_err());
            prop_assert!(decode::<Request>(&[b'Z', b'Y', b'G', version, 1, 0, 0, 0]).is_err());
        }
    }
}
