"""Send markers from a presenter of your own, such as a PsychoPy script. Record them with:

p3lab record --out DIR --event target=target --event standard=standard
"""

import random
import time

import pylsl

# Unlike p3lab's commands, pylsl announces a stream on the whole network unless an lsl_api.cfg
# says otherwise. With a source_id, a recorder finds the stream again after a restart.
info = pylsl.StreamInfo("my-task", "Markers", 1, pylsl.IRREGULAR_RATE, "string", "my-task")
outlet = pylsl.StreamOutlet(info)

# LSL does not keep markers for a recorder that connects later.
if not outlet.wait_for_consumers(timeout=120):
    raise SystemExit("No recorder is listening. Start p3lab record first.")

conditions = ["standard"] * 8 + ["target"] * 2
random.shuffle(conditions)
for condition in conditions:
    time.sleep(1)
    # Start the stimulus here, and read the clock as it starts: in PsychoPy, after win.flip().
    outlet.push_sample([condition], pylsl.local_clock())
    # On a button press: outlet.push_sample(["response"], pylsl.local_clock())

time.sleep(1)  # Lets the last marker leave.
