"""The devices with junctions that several tests share."""

from dataclasses import replace

from kpo_backend import Device, Oscillator, Snail, Squid

SQUID, SNAIL = Squid(flux=0.25), Snail(flux=0.33, ratio=0.1)


def squid(frequency=600, **values):
    return Oscillator(frequency_hz=frequency * 10e6, junctions=SQUID, **values)


def snail(frequency=2400, **values):
    return Oscillator(kerr_hz=6e9 / frequency, frequency_hz=6e9, junctions=SNAIL, **values)


def changed(device, **values):
    return replace(device, oscillators=[replace(each, **values) for each in device.oscillators])


SQUIDS = Device((squid(600), squid(700)), ((0, 1),))
SNAILS = Device((snail(6000), snail(2400)), ((0, 1),))
