//! Chooses what happens next, with no clock and no I/O. It assumes that each procedure succeeds
//! until told otherwise, so in a healthy lab the sequence depends on the seed alone.

use std::{collections::VecDeque, sync::Arc};

use fastrand::Rng;
use sbi_common::ids::Supi;

use super::{Class, EMERGENCY_DNN, Network, Procedure, RESERVED_SUBSCRIBERS, Traffic, UeCommand};
use crate::{
    setting::InvalidSetting,
    subscribers::{DataNetwork, Subscribers, Subscription},
};

/// A simulated UE has one PDU session at a time.
const SESSION: u8 = 1;

/// A procedure, and where it runs.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Step {
    pub(super) ue: usize,
    pub(super) network: usize,
    /// Which of the network's AMFs to try first, modulo their number.
    pub(super) amf: usize,
    pub(super) command: UeCommand,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    Off,
    Registered,
    Connected,
}

struct Ue {
    supi: Supi,
    subscription: Arc<Subscription>,
    home: usize,
    at: usize,
    amf: u8,
    class: Class,
    /// Counts its moves between queues; an entry with an older number is dead.
    generation: u32,
}

struct Home {
    unused: Box<dyn Iterator<Item = (Supi, Arc<Subscription>)> + Send>,
    partners: Vec<usize>,
}

pub(super) struct Planner {
    rng: Rng,
    homes: Vec<Home>,
    ues: Vec<Ue>,
    /// By [`State`], the UEs in it and their turns, longest idle first.
    queues: [VecDeque<(usize, u32)>; 3],
}

impl Planner {
    pub(super) fn new(networks: &[Network], seed: u64) -> Result<Self, InvalidSetting> {
        let home = |network: &Network| {
            // A network with no AMF has no UEs of its own, and gets no visitors.
            let ranges = if network.amfs.is_empty() { &[][..] } else { &network.subscribers };
            let rows = Subscribers::new(ranges)?.into_rows().skip(RESERVED_SUBSCRIBERS);
            let is_partner = |other: &Network| network.partners.contains(&other.plmn) && !other.amfs.is_empty();
            Ok(Home {
                unused: Box::new(rows.filter(|(_, subscription)| subscription.enabled)),
                partners: (0..networks.len()).filter(|&index| is_partner(&networks[index])).collect(),
            })
        };
        let homes = networks.iter().map(home).collect::<Result<_, _>>()?;
        Ok(Self { rng: Rng::with_seed(seed), homes, ues: Vec::new(), queues: Default::default() })
    }

    /// The next procedure, or none if there is no subscriber to use.
    pub(super) fn next(&mut self, traffic: &Traffic) -> Option<Step> {
        let wanted = self.draw(traffic)?;
        let (procedure, index) = self.select_ue(wanted, traffic)?;
        if procedure == Procedure::Register {
            self.select_network(index, traffic);
        }
        let home_routed = self.chance(traffic.home_routed);
        let ue = &self.ues[index];
        let mut command = UeCommand::new(procedure, ue.supi.clone()).class(ue.class).session(SESSION);
        command.background = true;
        if procedure == Procedure::Connect {
            let in_default_slice = |dnn: &&DataNetwork| ue.subscription.slices.first().is_some_and(|&it| dnn.is_in(it));
            let dnn = ue.subscription.dnns.iter().filter(in_default_slice).find(|dnn| dnn.home_routed == home_routed);
            command.dnn = match ue.class {
                Class::Emergency => Some(EMERGENCY_DNN.into()),
                _ => dnn.map(|dnn| dnn.name.clone()),
            };
        }
        let step = Step { ue: index, network: ue.at, amf: ue.amf.into(), command };
        let next_state = match procedure {
            Procedure::Connect | Procedure::Modify => State::Connected,
            Procedure::Deregister => State::Off,
            _ => State::Registered,
        };
        self.enter(index, next_state);
        Some(step)
    }

    /// After a failure the UE starts over: an initial registration clears whatever was left.
    pub(super) fn failed(&mut self, ue: usize) {
        self.enter(ue, State::Off);
    }

    fn draw(&mut self, traffic: &Traffic) -> Option<Procedure> {
        let total: u64 = traffic.mix.values().map(|&weight| u64::from(weight)).sum();
        let point = self.rng.u64(0..total.max(1));
        let mut passed = 0;
        traffic.mix.iter().find_map(|(&procedure, &weight)| {
            passed += u64::from(weight);
            (point < passed).then_some(procedure)
        })
    }

    /// Finds a UE for the procedure, or else for the one that leads to it.
    fn select_ue(&mut self, procedure: Procedure, traffic: &Traffic) -> Option<(Procedure, usize)> {
        let (ue, fallback) = match procedure {
            Procedure::Register => {
                let returning = if self.chance(traffic.returning) { self.any_registered() } else { None };
                let ue = returning.or_else(|| self.take(State::Off)).or_else(|| self.add_ue(traffic));
                return Some((procedure, ue.or_else(|| self.any_registered())?));
            }
            Procedure::Connect => (self.take(State::Registered), Procedure::Register),
            Procedure::Modify | Procedure::Release => (self.take(State::Connected), Procedure::Connect),
            // Deregistration needs only a registered UE.
            _ => (self.any_registered(), Procedure::Register),
        };
        ue.map(|ue| (procedure, ue)).or_else(|| self.select_ue(fallback, traffic))
    }

    fn any_registered(&mut self) -> Option<usize> {
        let length = |state: State| self.queues[state as usize].len();
        let mut states = [State::Registered, State::Connected];
        // Drawing from the longer queue keeps either from starving the procedures that need it.
        if length(State::Connected) > length(State::Registered) {
            states.reverse();
        }
        states.into_iter().find_map(|state| self.take(state))
    }

    fn add_ue(&mut self, traffic: &Traffic) -> Option<usize> {
        let index = self.ues.len();
        if traffic.population.is_some_and(|most| index >= most as usize) {
            return None;
        }
        let count = self.homes.len();
        // The networks take turns to supply a UE, and one that has none left is passed over.
        let (home, (supi, subscription)) = (0..count)
            .map(|offset| (index + offset) % count)
            .find_map(|home| Some((home, self.homes[home].unused.next()?)))?;
        self.ues.push(Ue { supi, subscription, home, at: home, amf: 0, class: Class::Normal, generation: 0 });
        Some(index)
    }

    fn select_network(&mut self, index: usize, traffic: &Traffic) {
        let roams = self.chance(traffic.roaming);
        let ue = &mut self.ues[index];
        let visited = self.rng.choice(&self.homes[ue.home].partners).filter(|_| roams && ue.subscription.roaming);
        ue.at = visited.copied().unwrap_or(ue.home);
        ue.amf = self.rng.u8(..);
        ue.class = match self.rng.u8(0..100) {
            point if ue.subscription.mps || point < traffic.mps => Class::Mps,
            point if point - traffic.mps < traffic.emergency => Class::Emergency,
            _ => Class::Normal,
        };
    }

    fn chance(&mut self, percent: u8) -> bool {
        self.rng.u8(0..100) < percent
    }

    fn enter(&mut self, index: usize, state: State) {
        let generation = self.ues[index].generation.wrapping_add(1);
        self.ues[index].generation = generation;
        let queue = &mut self.queues[state as usize];
        queue.push_back((index, generation));
        // A mix that never draws from a queue would let its dead entries pile up.
        if queue.len() > 2 * self.ues.len() {
            queue.retain(|&(index, generation)| self.ues[index].generation == generation);
        }
    }

    fn take(&mut self, state: State) -> Option<usize> {
        let queue = &mut self.queues[state as usize];
        let mut entries = std::iter::from_fn(|| queue.pop_front());
        entries.find(|&(index, generation)| self.ues[index].generation == generation).map(|(index, _)| index)
    }
}

#[cfg(test)]
pub(super) mod tests {
    use std::collections::HashMap;

    use super::*;
    use crate::subscribers::{SubscriberRange, supi};

    pub(in crate::ue) fn networks(subscribers: u64) -> Vec<Network> {
        let plmns = ["001-01", "999-70"].map(|plmn| plmn.parse().unwrap());
        let network = |index: usize| Network {
            partners: vec![plmns[1 - index]],
            ..Network::new(
                plmns[index],
                vec![format!("{index}-amf1"), format!("{index}-amf2")],
                SubscriberRange::defaults(plmns[index], subscribers),
            )
        };
        vec![network(0), network(1)]
    }

    fn plan(subscribers: u64, seed: u64, traffic: &Traffic, steps: usize) -> Vec<Step> {
        let mut planner = Planner::new(&networks(subscribers), seed).unwrap();
        (0..steps).map_while(|_| planner.next(traffic)).collect()
    }

    #[test]
    fn a_seed_decides_the_whole_sequence() {
        let run = |seed| plan(1_000, seed, &Traffic::default(), 500);
        assert_eq!(run(7), run(7));
        assert_ne!(run(7), run(8));
    }

    #[test]
    fn each_procedure_is_one_that_its_ue_can_do_where_it_is() {
        let mut known = HashMap::new();
        let steps = plan(110, 1, &Traffic::default(), 5_000);
        assert_eq!(steps.len(), 5_000);
        for Step { network, command, .. } in steps {
            let (at, connected) = known.remove(&command.supi).unzip();
            assert!(command.procedure == Procedure::Register || at == Some(network));
            let after = match (command.procedure, connected) {
                (Procedure::Register, _) | (Procedure::Release, Some(true)) => Some(false),
                (Procedure::Connect, Some(false)) | (Procedure::Modify, Some(true)) => Some(true),
                (Procedure::Deregister, Some(_)) => None,
                impossible => panic!("{impossible:?}"),
            };
            known.extend(after.map(|connected| (command.supi, (network, connected))));
        }
    }

    #[test]
    fn shares_are_as_set() {
        let traffic = Traffic { roaming: 25, emergency: 10, mps: 5, home_routed: 70, ..Traffic::default() };
        let steps = plan(100_000, 2, &traffic, 40_000);
        let networks = networks(1);
        let percent = |procedure, test: &dyn Fn(&Step) -> bool| {
            let all: Vec<_> = steps.iter().filter(|step| step.command.procedure == procedure).collect();
            100.0 * all.iter().filter(|step| test(step)).count() as f64 / all.len() as f64
        };
        let measured = [
            (25.0, percent(Procedure::Register, &|step| !step.command.supi.belongs_to(networks[step.network].plmn))),
            (10.0, percent(Procedure::Register, &|step| step.command.class == Some(Class::Emergency))),
            (5.0, percent(Procedure::Register, &|step| step.command.class == Some(Class::Mps))),
            (63.0, percent(Procedure::Connect, &|step| step.command.dnn.as_deref() == Some("ims"))),
            (20.0, steps.iter().filter(|step| step.command.procedure == Procedure::Modify).count() as f64 / 400.0),
        ];
        assert!(measured.iter().all(|(set, got)| (set - got).abs() < 2.0), "{measured:?}");
    }

    #[test]
    fn the_first_hundred_subscribers_are_left_alone() {
        assert_eq!(plan(100, 3, &Traffic::default(), 10), []);
        let allowed = networks(1).iter().map(|network| supi(network.plmn, 101).unwrap()).collect::<Vec<_>>();
        let steps = plan(101, 3, &Traffic::default(), 200);
        assert!(steps.len() == 200 && steps.iter().all(|step| allowed.contains(&step.command.supi)));
    }
}
