//! The element graph: packets are pushed from element to element until each is held or gone.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use crate::network::Network;
use crate::packet::Packet;
use crate::time::Time;

pub(crate) trait Element: Send {
    /// How many outputs must be connected.
    fn outputs(&self) -> usize;

    fn push(&mut self, packet: Packet, cx: &mut Context);

    /// Called for each [`Context::wake_at`], with the time asked for, however late the host is.
    fn wake(&mut self, _time: Time, _cx: &mut Context) {}
}

/// What an element can do besides changing a packet.
pub(crate) struct Context<'a> {
    pub network: &'a mut Network,
    id: ElementId,
    outputs: &'a [ElementId],
    agenda: &'a mut Agenda,
}

impl Context<'_> {
    pub fn emit(&mut self, output: usize, packet: Packet) {
        self.agenda.packets.push_back((self.outputs[output], packet));
    }

    pub fn wake_at(&mut self, time: Time) {
        self.agenda.timers.push(Reverse((time, self.id)));
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ElementId(usize);

#[derive(Default)]
pub(crate) struct Graph {
    vertices: Vec<Vertex>,
    agenda: Agenda,
}

struct Vertex {
    element: Box<dyn Element>,
    outputs: Vec<ElementId>,
}

#[derive(Default)]
struct Agenda {
    packets: VecDeque<(ElementId, Packet)>,
    timers: BinaryHeap<Reverse<(Time, ElementId)>>,
}

impl Graph {
    pub fn add(&mut self, element: impl Element + 'static, outputs: &[ElementId]) -> ElementId {
        self.vertices.push(Vertex { element: Box::new(element), outputs: outputs.to_vec() });
        ElementId(self.vertices.len() - 1)
    }

    /// Leads an output elsewhere, or connects the next free one.
    pub fn connect(&mut self, from: ElementId, output: usize, to: ElementId) {
        let outputs = &mut self.vertices[from.0].outputs;
        outputs.resize(outputs.len().max(output + 1), to);
        outputs[output] = to;
    }

    /// Whether every output leads somewhere. Only such a graph may run.
    pub fn is_complete(&self) -> bool {
        self.vertices.iter().all(|vertex| vertex.outputs.len() >= vertex.element.outputs())
    }

    pub fn push(&mut self, to: ElementId, packet: Packet, network: &mut Network) {
        self.agenda.packets.push_back((to, packet));
        self.drain(network);
    }

    /// Fires the timers that are due, in the order of their times.
    pub fn advance(&mut self, now: Time, network: &mut Network) {
        while let Some(&Reverse((time, id))) = self.agenda.timers.peek()
            && time <= now
        {
            self.agenda.timers.pop();
            let (element, mut cx) = self.enter(id, network);
            element.wake(time, &mut cx);
            self.drain(network);
        }
    }

    pub fn deadline(&self) -> Option<Time> {
        self.agenda.timers.peek().map(|&Reverse((time, _))| time)
    }

    fn drain(&mut self, network: &mut Network) {
        while let Some((id, packet)) = self.agenda.packets.pop_front() {
            let (element, mut cx) = self.enter(id, network);
            element.push(packet, &mut cx);
        }
    }

    fn enter<'a>(
        &'a mut self,
        id: ElementId,
        network: &'a mut Network,
    ) -> (&'a mut dyn Element, Context<'a>) {
        let Vertex { element, outputs } = &mut self.vertices[id.0];
        (element.as_mut(), Context { network, id, outputs, agenda: &mut self.agenda })
    }
}
