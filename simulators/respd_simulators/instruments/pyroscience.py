from respd_simulators.text import TextInstrument

_CHANNELS = 4


class FireSting(TextInstrument):
    status = 0
    has_signal = True
    # Commands to answer as garbled.
    receive_errors = 0

    def busy_s(self, command: str) -> float:
        return 0.1

    def respond(self, command: str) -> list[str]:
        own = str(self.settings["channel"])
        match command.split():
            case ["MEA", channel, _] if channel == own:
                if self.receive_errors:
                    self.receive_errors -= 1
                    return ["#ERRO -22"]
                if int(own) > _CHANNELS:
                    return ["#ERRO -2"]
                return [" ".join([command, *map(str, self._measurement())])]
            case ["MEA", *_]:
                return []  # for the device that stands for that channel
            case ["#VERS"]:
                return [f"#VERS 1 {_CHANNELS} 403 1071 2 271"]
        return ["#ERRO -26"]

    def _measurement(self) -> list[int]:
        wiring, light = self.wiring, int(self.has_signal)
        air_pct = wiring.read("do", "%air", 100.0) * light
        values = [
            22.4,
            wiring.read("do", "umol/L", 284.0) * light,
            air_pct * 2.07,
            air_pct,
            wiring.temperature_c(),
            24.1,
            210.5 * light,
            1.2,
            wiring.read("pressure", unwired=1013.25),
            31.0,
            107.79,
            air_pct * 0.2047,
        ]
        status = self.status if light else self.status | 3
        return [status, *(round(1000 * value) for value in values), 0, 0, 0, 0, 0]


INSTRUMENT = FireSting
