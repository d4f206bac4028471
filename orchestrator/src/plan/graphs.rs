//! Checks the nodes' own graphs, which can name addresses and so must wait for the allocation.

use node_agent::api::{CheckAnswer, CheckRequest, VERSION};

use super::Plan;
use crate::yaml::Diagnostic;

impl Plan {
    /// For the engine that is to run them.
    pub fn graphs_to_check(&self) -> CheckRequest {
        if self.experiment.nodes.iter().all(|node| node.click.is_none()) {
            return CheckRequest { graphs: Vec::new(), names: Default::default() };
        }
        let plan = self.outline();
        let graphs =
            plan.nodes.iter().filter_map(|node| Some((node.name.clone(), plan.graph(node)?)));
        CheckRequest { graphs: graphs.collect(), names: plan.names() }
    }

    /// Fails unless the engine has found nothing but warnings.
    pub fn with_checked_graphs(self, answer: CheckAnswer) -> Result<Self, Vec<Diagnostic>> {
        let faults = self.faults_of_graphs(answer);
        if faults.iter().all(|fault| fault.is_warning) {
            Ok(Self { warnings: [self.warnings, faults].concat(), ..self })
        } else {
            Err(faults)
        }
    }

    /// What many nodes have in common is told once.
    fn faults_of_graphs(&self, answer: CheckAnswer) -> Vec<Diagnostic> {
        if let Some((_, span)) =
            self.experiment.engine.as_ref().filter(|_| answer.version != VERSION)
        {
            let message =
                format!("this engine was built for vini {}, and this is {VERSION}", answer.version);
            return vec![Diagnostic::new(span.clone(), message).help("build it again")];
        }
        let (files, mut found) = (
            self.experiment.nodes.iter().filter_map(|node| node.click.as_ref()),
            Vec::<Diagnostic>::new(),
        );
        for fault in files
            .zip(answer.flaws)
            .flat_map(|(file, flaws)| flaws.into_iter().map(|flaw| file.diagnostic(flaw)))
        {
            if found.iter().all(|other| other.within != fault.within) {
                found.push(fault);
            }
        }
        found
    }
}
