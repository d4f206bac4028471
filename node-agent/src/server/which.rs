//! Which slice a request means.

use std::convert::Infallible;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;

use crate::api::ID_HEADER;

#[derive(Clone)]
pub(super) struct Which {
    pub name: String,
    /// With this, an earlier or later slice of that name, which may be another user's, is not taken for it.
    pub id: Option<String>,
}

impl Which {
    pub fn named(name: &str) -> Self {
        Self { name: name.into(), id: None }
    }
}

impl<S: Sync> FromRequestParts<S> for Which {
    type Rejection = Infallible;

    async fn from_request_parts(head: &mut Parts, _: &S) -> Result<Self, Infallible> {
        let id = head.headers.get(ID_HEADER);
        Ok(Self {
            name: head.uri.path().split('/').nth(3).unwrap_or_default().into(),
            id: id.map(|id| String::from_utf8_lossy(id.as_bytes()).into_owned()),
        })
    }
}
