//! Reads and writes by item id, with no group.

use async_trait::async_trait;
use tagwire_dcom::Outcome;
use tagwire_engine::{Allowance, Item};
use tagwire_model::{Hresult, Text, VarType};
use tagwire_opc::da::{Codes, Columns, IOPCItemIO, ItemVqt};

use super::server::Server;
use super::{check_count, codes_reply, columns_reply};

impl Server {
    pub(super) async fn items(&self, ids: &[Text]) -> Result<Vec<Result<Item, Hresult>>, Hresult> {
        check_count(ids)?;
        Ok(self.engine().look_up(&ids.iter().map(|id| &**id).collect::<Vec<_>>()).await)
    }
}

#[async_trait]
impl IOPCItemIO for Server {
    async fn read(&self, ids: Vec<Text>, ages: Vec<u32>) -> Outcome<Columns> {
        let samples = self.engine().read_aged(&self.items(&ids).await?, &ages).await;
        let mut room = Allowance::default();
        columns_reply(
            samples.into_iter().map(|sample| room.convert(sample, VarType::EMPTY)).collect(),
        )
    }

    async fn write_vqt(&self, ids: Vec<Text>, writes: Vec<ItemVqt>) -> Outcome<Codes> {
        let writes = self.items(&ids).await?.into_iter().zip(writes).collect();
        codes_reply(self.engine().write(&self.session.client.actor, writes).finish().await)
    }
}
