//! The deadbands, sampling rates and buffers of single items.

use async_trait::async_trait;
use tagwire_dcom::{Outcome, reply};
use tagwire_engine::{Member, Rate, Tuning};
use tagwire_model::{Eu, Hresult};
use tagwire_opc::da::{Codes, IOPCItemDeadbandMgt, IOPCItemSamplingMgt};

use super::{GroupObject, checked_deadband};
use crate::da::{check_count, codes_reply, entries_reply};

fn analog(member: &Member) -> Result<(), Hresult> {
    matches!(member.item.info().eu, Eu::Analog { .. })
        .then_some(())
        .ok_or(Hresult::OPC_E_DEADBANDNOTSUPPORTED)
}

impl GroupObject {
    fn tune(
        &self,
        handles: &[u32],
        mut change: impl FnMut(usize, &Member, &mut Tuning) -> Result<Hresult, Hresult>,
    ) -> Result<Vec<Hresult>, Hresult> {
        check_count(handles)?;
        let items = &mut self.group.lock()?.subscription;
        Ok(items.tune(handles, |n, member, tuning| {
            change(n, member, tuning).unwrap_or_else(|code| code)
        }))
    }

    fn tunings<T: Default>(
        &self,
        handles: &[u32],
        part: impl Fn(&Member, Tuning) -> Result<T, Hresult>,
    ) -> Outcome<(Option<Vec<T>>, Codes)> {
        check_count(handles)?;
        let items = &self.group.lock()?.subscription;
        entries_reply(
            handles.iter().map(|handle| part(items.member(*handle)?, items.tuning(*handle)?)),
        )
    }
}

#[async_trait]
impl IOPCItemDeadbandMgt for GroupObject {
    async fn set_deadbands(&self, handles: Vec<u32>, deadbands: Vec<f32>) -> Outcome<Codes> {
        codes_reply(self.tune(&handles, |n, member, tuning| {
            let deadband = checked_deadband(*deadbands.get(n).ok_or(Hresult::E_INVALIDARG)?)?;
            analog(member)?;
            tuning.deadband = Some(deadband);
            Ok(Hresult::S_OK)
        })?)
    }

    async fn deadbands(&self, handles: Vec<u32>) -> Outcome<(Option<Vec<f32>>, Codes)> {
        self.tunings(&handles, |member, tuning| {
            analog(member).and(tuning.deadband.ok_or(Hresult::OPC_E_DEADBANDNOTSET))
        })
    }

    async fn clear_deadbands(&self, handles: Vec<u32>) -> Outcome<Codes> {
        codes_reply(self.tune(&handles, |_, member, tuning| {
            analog(member)?;
            tuning.deadband.take().map(|_| Hresult::S_OK).ok_or(Hresult::OPC_E_DEADBANDNOTSET)
        })?)
    }
}

#[async_trait]
impl IOPCItemSamplingMgt for GroupObject {
    async fn set_rates(
        &self,
        handles: Vec<u32>,
        rates: Vec<u32>,
    ) -> Outcome<(Option<Vec<u32>>, Codes)> {
        let mut revised = vec![0; handles.len()];
        let codes = self.tune(&handles, |n, member, tuning| {
            let asked = *rates.get(n).ok_or(Hresult::E_INVALIDARG)?;
            revised[n] =
                tuning.rate.insert(Rate::at_least(asked.max(1)).for_item(&member.item.info())).ms();
            Ok(if revised[n] == asked { Hresult::S_OK } else { Hresult::OPC_S_UNSUPPORTEDRATE })
        })?;
        reply(Hresult::summary(&codes), (Some(revised), Some(codes)))
    }

    async fn rates(&self, handles: Vec<u32>) -> Outcome<(Option<Vec<u32>>, Codes)> {
        self.tunings(&handles, |_, tuning| {
            tuning.rate.map(Rate::ms).ok_or(Hresult::OPC_E_RATENOTSET)
        })
    }

    async fn clear_rates(&self, handles: Vec<u32>) -> Outcome<Codes> {
        codes_reply(self.tune(&handles, |_, _, tuning| {
            tuning.rate.take().map(|_| Hresult::S_OK).ok_or(Hresult::OPC_E_RATENOTSET)
        })?)
    }

    async fn set_buffering(&self, handles: Vec<u32>, on: Vec<bool>) -> Outcome<Codes> {
        codes_reply(self.tune(&handles, |n, _, tuning| {
            tuning.buffered = *on.get(n).ok_or(Hresult::E_INVALIDARG)?;
            Ok(Hresult::S_OK)
        })?)
    }

    async fn buffering(&self, handles: Vec<u32>) -> Outcome<(Option<Vec<bool>>, Codes)> {
        self.tunings(&handles, |_, tuning| Ok(tuning.buffered))
    }
}
