//! The files that an experiment names. The small ones are in its resource, and the others in one upload.

use anyhow::Result;
use base64::prelude::{BASE64_STANDARD, Engine};
use node_agent::api::Document;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::experiment::Files;
use crate::trust::fingerprint;
use crate::yaml::Complaint;

/// Of their JSON. `kubectl apply` keeps a second copy of the resource in an annotation, which holds 256 KiB.
const MOST_CARRIED: usize = 128 << 10;

/// Every file that another key names.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
pub struct Inputs {
    /// Those that are in this resource.
    carried: Option<Vec<Carried>>,
    /// The SHA-256 of those that `vini kube manifest` has uploaded to the operator.
    #[schemars(pattern("^[0-9a-f]{64}$"))]
    pub upload: Option<String>,
}

/// A file, with either `text` or `base64`.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
struct Carried {
    /// As the experiment names it. For one in a folder, with its path there.
    source: String,
    executable: Option<bool>,
    text: Option<String>,
    #[schemars(extend("format" = "byte"))]
    base64: Option<String>,
}

impl Inputs {
    /// Also returns those that must be uploaded.
    pub fn pack(files: &Files) -> Result<(Self, Files)> {
        let mut smallest_first = Vec::from_iter(files);
        smallest_first.sort_by_key(|(_, document)| document.bytes.len());
        let (mut carried, mut rest, mut size) = (Vec::new(), Files::new(), 0);
        for (source, document) in smallest_first {
            let file = Carried::new(source, document);
            size += serde_json::to_vec(&file)?.len();
            if size <= MOST_CARRIED {
                carried.push(file);
            } else {
                rest.insert(source.clone(), document.clone());
            }
        }
        carried.sort_by(|a, b| a.source.cmp(&b.source));
        let upload =
            (!rest.is_empty()).then(|| bundle(&rest)).transpose()?.map(|(digest, _)| digest);
        Ok((Self { carried: Some(carried).filter(|it| !it.is_empty()), upload }, rest))
    }

    /// One that is carried takes the place of one that was uploaded.
    pub fn unpack(&self, uploaded: Files) -> Result<Files, Complaint> {
        let mut files = Files::new();
        for (index, file) in self.carried.iter().flatten().enumerate() {
            let bad = |message, help| {
                Complaint::new(format!("spec.inputs.carried[{index}]: {message}"), help)
            };
            let bytes = match (&file.text, &file.base64) {
                (Some(text), None) => text.clone().into_bytes(),
                (None, Some(coded)) => (BASE64_STANDARD.decode(coded))
                    .map_err(|_| bad("this is not Base64", "write it on one line"))?,
                _ => {
                    return Err(bad("a file needs exactly one content", "give `text` or `base64`"));
                }
            };
            let document = Document { bytes, executable: file.executable.unwrap_or(false) };
            if files.insert(file.source.clone(), document).is_some() {
                return Err(bad("this `source` is there twice", "remove one of them"));
            }
        }
        Ok(uploaded.into_iter().chain(files).collect())
    }
}

impl Carried {
    fn new(source: &str, document: &Document) -> Self {
        let is_plain = |text: &&str| text.chars().all(|c| !c.is_control() || "\n\t".contains(c));
        let text = str::from_utf8(&document.bytes).ok().filter(is_plain);
        Self {
            source: source.into(),
            executable: document.executable.then_some(true),
            text: text.map(Into::into),
            base64: text.is_none().then(|| BASE64_STANDARD.encode(&document.bytes)),
        }
    }
}

/// The name of an upload, and its bytes.
pub fn bundle(files: &Files) -> Result<(String, Vec<u8>)> {
    let bytes = serde_json::to_vec(files)?;
    Ok((fingerprint(&bytes), bytes))
}
