"""The participant level's steps in one process, with the command's arguments and no nipype."""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from bids_bayes.cli.configure import make_configurations, make_settings
from bids_bayes.cli.parser import build_parser
from bids_bayes.cli.process import exit_code_of


def analyse(settings):
    # Imported here, as in the command: after BLAS has been limited to one thread.
    from bids_bayes.dataset.participant.recovery import load_sound_runs
    from bids_bayes.dataset.participant.survey import plan_participants
    from bids_bayes.derivatives.description import dataset_links, write_description
    from bids_bayes.derivatives.write.fit import Decisions, FitWriter
    from bids_bayes.derivatives.write.participant import describe_participant
    from bids_bayes.inference.rules import apply_rule
    from bids_bayes.models.base.context import Context
    from bids_bayes.reports.build import write_report
    from bids_bayes.standalone.prepared import of_participant

    configurations, links = make_configurations(settings), dataset_links(settings)
    context = Context(settings.random_seed, settings.nprocs)
    (plan,) = plan_participants(settings).plans
    write_description(settings.output_dir, links)
    with tempfile.TemporaryDirectory() as scratch:
        plan, loaded = load_sound_runs(plan, Path(scratch), context.threads)
        prepared = of_participant(plan, loaded).summarized(configurations[0].glm, context)
        bundle = describe_participant(plan, loaded, links)
        for configuration in configurations:
            fit = prepared.fit(configuration, context)

            def decide(rule, fit=fit, rules=configuration.rules):
                verdicts = {
                    key: apply_rule(rule, posterior, rules[rule], prepared.data.domain)
                    for key, posterior in fit.posteriors.items()
                }
                return rule, Decisions(verdicts, {})

            decisions = dict(context.map(decide, list(configuration.rules)))
            FitWriter(bundle, configuration, context.seed, context.threads).add(fit, decisions)
            bundle.write(settings.output_dir)
            bundle = replace(bundle, files={})
    write_report(settings.output_dir, plan.entities["sub"])


if __name__ == "__main__":
    sys.exit(exit_code_of(lambda: analyse(make_settings(build_parser().parse_args()))))
