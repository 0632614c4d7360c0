"""A script: times the localizer of the source tree given as its argument. Pickles come in and go out.

It uses only what every revision has, and nothing else of the benchmarks.
"""

import pickle
import sys
import time
from pathlib import Path


def main(tree: Path) -> None:
    sys.path[0] = str(tree)
    import echo_localizer
    from echo_localizer.config import Config
    from echo_localizer.localizer import Localizer
    from echo_localizer.records import Burst, Fix

    if Path(echo_localizer.__file__).parents[1] != tree:
        sys.exit(f"{echo_localizer.__file__} was imported in place of the package in {tree}")
    requests, answers, sys.stdout = sys.stdin.buffer, sys.stdout.buffer, sys.stderr
    parameters, signal = pickle.load(requests)
    localizer = Localizer(Config(**parameters), signal)
    update_map = getattr(localizer, "update_map", lambda: None)  # older revisions do that within process
    while requests.peek(1):
        *fields, odometry = pickle.load(requests)
        burst = Burst(*fields)
        began = time.process_time()
        result = localizer.process(burst, odometry)
        update_map()
        pickle.dump((isinstance(result, Fix), time.process_time() - began), answers)
        answers.flush()


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
