//! `vini login` and `vini logout`.

use anyhow::Result;
use node_agent::api::ORCHESTRATOR_PORT;

use crate::client::{Client, login};
use crate::exit::Exit;
use crate::terminal::{self, printable};
use crate::testbed::api::Whoami;
use crate::trust::Token;

pub async fn login(token: &str, address: Option<&str>) -> Result<Exit> {
    let mut token = Token::from_argument(token)?;
    if let Some(address) = address {
        token.address = crate::address::with_port(address, ORCHESTRATOR_PORT)?;
    }
    let Whoami { user, is_admin, .. } = Client::with_token(&token)?.get("/v1/whoami").await?;
    login::write(&token)?;
    terminal::note(&format!(
        "logged in to {} as {}{}; commands now act on that testbed, unless given `--local`",
        token.address,
        if is_admin { "the administrator " } else { "" },
        printable(&user)
    ));
    Ok(Exit::DONE)
}

pub fn logout() -> Result<Exit> {
    terminal::note(if login::remove()? {
        "logged out; commands now act on this machine"
    } else {
        "you were not logged in"
    });
    Ok(Exit::DONE)
}
