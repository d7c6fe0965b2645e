"""NMEA sentences, built without the library that the product parses them with."""

from functools import reduce
from operator import xor


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n".encode()


def gga(second, latitude="4807.038,N", longitude="01131.000,E", quality=1, altitude="545.4", talker="GP"):
    return sentence(
        f"{talker}GGA,1235{second:05.2f},{latitude},{longitude},{quality},08,0.9,{altitude},M,46.9,M,,"
    )
