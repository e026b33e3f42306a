//! An event server in the place of a session's data server.

use std::sync::Arc;

use async_trait::async_trait;
use tagwire_dcom::com::Pointer;
use tagwire_dcom::{Error, Fate, Guid, Outcome};
use tagwire_model::{Hresult, Text};
use tagwire_opc::ae::{EventServerStatus, IOPCEventServer};
use tagwire_opc::da::{IOPCServer, Scope, ServerStatus};

/// It has a status, so a session connects and watches over it like any other, and no groups.
pub(crate) struct WithoutData(pub Arc<dyn IOPCEventServer>);

fn no_data<T>() -> Outcome<T> {
    Err(Error::new(Hresult::E_NOINTERFACE, "an event server has no items").with_fate(Fate::NotRun))
}

#[async_trait]
impl IOPCServer for WithoutData {
    async fn status(&self) -> Outcome<Option<ServerStatus>> {
        let convert = |status| {
            let EventServerStatus {
                started,
                now,
                last_update,
                state,
                major,
                minor,
                build,
                vendor,
                ..
            } = status;
            ServerStatus {
                started,
                now,
                last_update,
                state,
                major,
                minor,
                build,
                vendor,
                ..Default::default()
            }
        };
        Ok(self.0.status().await?.map(|status| status.map(convert)))
    }

    async fn add_group(
        &self,
        _: String,
        _: bool,
        _: u32,
        _: u32,
        _: Option<i32>,
        _: Option<f32>,
        _: u32,
        _: Guid,
    ) -> Outcome<(u32, u32, Pointer)> {
        no_data()
    }

    async fn error_string(&self, _: Hresult, _: u32) -> Outcome<Text> {
        no_data()
    }

    async fn group_by_name(&self, _: String, _: Guid) -> Outcome<Pointer> {
        no_data()
    }

    async fn remove_group(&self, _: u32, _: bool) -> Outcome<()> {
        no_data()
    }

    async fn groups(&self, _: Scope, _: Guid) -> Outcome<Pointer> {
        no_data()
    }
}
