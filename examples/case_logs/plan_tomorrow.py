"""From a log of past cases to tomorrow's rooms, order and start times. The log is made up.

Run: python examples/case_logs/plan_tomorrow.py
"""

from pathlib import Path

from sdp.problems import load

plan = load(Path(__file__).with_name("tomorrow.toml")).solve()
print(plan)

for room in range(1, len(plan.rooms) + 1):
    day = plan.appointments(room, idle=2, waiting=1, opening="08:00", slot=5)
    print(f"\nRoom {room}\n{day.solve()}")
