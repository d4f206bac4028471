//! The element graph: packets are pushed from element to element until each is held or gone.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use crate::counters::DropReason;
use crate::element::{Context, Element};
use crate::network::{Network, Owner};
use crate::packet::Packet;
use crate::time::Time;

/// The elements that one packet may pass: 250 for each of the 255 hops that a TTL allows.
const MOST_STEPS: u32 = 64_000;
/// For one packet with all its copies, before any time passes. Some 20 ms of work.
const MOST_STEPS_AT_ONCE: u64 = 1_000_000;
/// After this many the driver gets its turn, even if more timers are due.
const MOST_STEPS_IN_A_TURN: u64 = 2_000_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ElementId(u32);

/// One input of an element.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Inlet {
    pub element: ElementId,
    pub input: u32,
}

#[derive(Default)]
pub(crate) struct Graph {
    vertices: Vec<Vertex>,
    agenda: Agenda,
    steps: u64,
}

struct Vertex {
    element: Box<dyn Element>,
    outputs: Vec<Inlet>,
    owner: Owner,
    reserved: Reserved,
}

/// What waits in one element.
#[derive(Default)]
pub(crate) struct Reserved {
    pub memory: usize,
    pub packets: u64,
}

/// Stands in for an element that has been retired.
struct Gone;

#[derive(Default)]
pub(crate) struct Agenda {
    pub packets: VecDeque<(Inlet, Packet)>,
    pub timers: BinaryHeap<Reverse<(Time, ElementId)>>,
    /// The memory of the copies made since there were last no `packets`.
    pub copied: usize,
    /// By element: how many packets it holds, or is busy with.
    pub held: Vec<usize>,
}

impl Element for Gone {
    fn push(&mut self, _: usize, packet: Packet, cx: &mut Context) {
        cx.discard(packet);
    }
}

impl ElementId {
    pub fn after(self, count: usize) -> Self {
        Self(self.0 + count as u32)
    }

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

impl Graph {
    /// `owner` counts what the element drops.
    pub fn add(&mut self, element: Box<dyn Element>, owner: Owner, outputs: &[Inlet]) -> Inlet {
        let id = self.next_id();
        self.agenda.held.push(0);
        self.vertices.push(Vertex {
            element,
            outputs: outputs.to_vec(),
            owner,
            reserved: Reserved::default(),
        });
        Inlet { element: id, input: 0 }
    }

    /// Ends an element of a node's graph. What it holds is discarded, and its timers do nothing.
    pub fn retire(&mut self, id: ElementId, network: &mut Network) {
        let vertex = &mut self.vertices[id.index()];
        (vertex.element, vertex.outputs) = (Box::new(Gone), Vec::new());
        let Reserved { memory, packets } = std::mem::take(&mut vertex.reserved);
        network.held_memory -= memory;
        if let (Owner::Node(node), 1..) = (vertex.owner, packets) {
            *network.counters.nodes[node].drops.entry(DropReason::Discarded).or_default() +=
                packets;
        }
    }

    pub fn next_id(&self) -> ElementId {
        ElementId(self.vertices.len() as u32)
    }

    pub fn element(&self, id: ElementId) -> &dyn Element {
        self.vertices[id.index()].element.as_ref()
    }

    pub fn connect(&mut self, from: Inlet, outputs: &[Inlet]) {
        outputs.clone_into(&mut self.vertices[from.element.index()].outputs);
    }

    pub fn push(&mut self, to: Inlet, packet: Packet, network: &mut Network) {
        self.offer(to, packet);
        self.drain(network);
    }

    /// The packet waits for [`Graph::drain`], or for a timer to fire. Those that wait together then take each
    /// step together, while the caches hold what it needs.
    #[inline]
    pub fn offer(&mut self, to: Inlet, packet: Packet) {
        self.agenda.packets.push_back((to, packet));
    }

    /// Fires the timers that are due, in the order of their times.
    #[inline]
    pub fn advance(&mut self, now: Time, network: &mut Network) {
        let enough = self.steps + MOST_STEPS_IN_A_TURN;
        while let Some(&Reverse((time, id))) = self.agenda.timers.peek()
            && time <= now
            && self.steps < enough
        {
            // Those that were offered are earlier, and may set an earlier timer.
            if !self.agenda.packets.is_empty() {
                self.drain(network);
                continue;
            }
            self.agenda.timers.pop();
            self.visit(id, time, network, |element, cx| element.wake(cx));
        }
    }

    pub fn deadline(&self) -> Option<Time> {
        self.agenda.timers.peek().map(|&Reverse((time, _))| time)
    }

    /// Does something to one element, and passes on what that makes it emit.
    pub fn visit<T>(
        &mut self,
        id: ElementId,
        time: Time,
        network: &mut Network,
        deed: impl FnOnce(&mut dyn Element, &mut Context) -> T,
    ) -> T {
        let (element, mut cx) = self.enter(id, time, network);
        let outcome = deed(element, &mut cx);
        self.drain(network);
        outcome
    }

    /// A graph of a user's can send a packet round links without delay for ever. This ends anyway.
    pub fn drain(&mut self, network: &mut Network) {
        let enough = self.steps + MOST_STEPS_AT_ONCE;
        while let Some((inlet, mut packet)) = self.agenda.packets.pop_front() {
            packet.notes_mut().steps += 1;
            let is_looping = packet.notes().steps > MOST_STEPS || self.steps > enough;
            let (element, mut cx) = self.enter(inlet.element, packet.notes().time, network);
            // On a wire, its counters would no longer add up.
            if is_looping && matches!(cx.owner, Owner::Node(_)) {
                cx.lose(packet, DropReason::Loop);
            } else {
                element.push(inlet.input as usize, packet, &mut cx);
            }
        }
        self.agenda.copied = 0;
    }

    fn enter<'a>(
        &'a mut self,
        id: ElementId,
        time: Time,
        network: &'a mut Network,
    ) -> (&'a mut dyn Element, Context<'a>) {
        self.steps += 1;
        let Vertex { element, outputs, owner, reserved } = &mut self.vertices[id.index()];
        let agenda = &mut self.agenda;
        (element.as_mut(), Context { network, id, time, owner: *owner, outputs, reserved, agenda })
    }
}
