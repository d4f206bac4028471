//! The stream of a command in a node, after the HTTP upgrade.
//!
//! Each frame is a 32-bit length, a tag byte and a body. The client opens with
//! [`Message::Start`]. It sends more input only after [`Message::InputTaken`], so that a signal
//! never waits behind input that the command is not reading.

use std::io;

use bytes::{BufMut, Bytes, BytesMut};
use serde::{Deserialize, Serialize};
use tokio_util::codec::{Decoder, Encoder, LengthDelimitedCodec};

use super::Problem;

/// The value of the `Upgrade` header.
pub const PROTOCOL: &str = "vini-exec";
/// The most bytes of a stream that one frame carries.
pub const CHUNK: usize = 64 << 10;

#[derive(Debug)]
pub enum Frame {
    Message(Message),
    /// Empty at the end of the input.
    Input(Bytes),
    Output(Bytes),
    Errors(Bytes),
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Message {
    Start {
        argv: Vec<Vec<u8>>,
        terminal: Option<Terminal>,
    },
    Signal(i32),
    Resize(WindowSize),
    InputTaken,
    /// The last frame. A signal gives 128 and its number, as in a shell.
    Exit(i32),
    /// The last frame, if the command never ran or its node went away.
    Failed(Problem),
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Terminal {
    /// The value of `TERM`.
    pub kind: Option<String>,
    pub size: WindowSize,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct WindowSize {
    pub rows: u16,
    pub columns: u16,
}

#[derive(Default)]
pub struct Codec(LengthDelimitedCodec);

impl Encoder<Frame> for Codec {
    type Error = io::Error;

    fn encode(&mut self, frame: Frame, to: &mut BytesMut) -> io::Result<()> {
        let (tag, body) = match frame {
            Frame::Input(bytes) => (0, bytes),
            Frame::Output(bytes) => (1, bytes),
            Frame::Errors(bytes) => (2, bytes),
            Frame::Message(message) => (3, serde_json::to_vec(&message)?.into()),
        };
        let mut tagged = BytesMut::with_capacity(1 + body.len());
        tagged.put_u8(tag);
        tagged.put(body);
        self.0.encode(tagged.freeze(), to)
    }
}

impl Decoder for Codec {
    type Item = Frame;
    type Error = io::Error;

    fn decode(&mut self, from: &mut BytesMut) -> io::Result<Option<Frame>> {
        let Some(tagged) = self.0.decode(from)?.map(BytesMut::freeze) else { return Ok(None) };
        Ok(Some(match tagged.first() {
            Some(0) => Frame::Input(tagged.slice(1..)),
            Some(1) => Frame::Output(tagged.slice(1..)),
            Some(2) => Frame::Errors(tagged.slice(1..)),
            Some(3) => Frame::Message(serde_json::from_slice(&tagged[1..])?),
            _ => return Err(io::Error::new(io::ErrorKind::InvalidData, "unknown frame")),
        }))
    }
}
