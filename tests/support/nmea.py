"""NMEA sentences, built without the library that the product parses them with."""

from functools import reduce
from operator import xor


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n".encode()


def gga(
    second,
    latitude="4807.038,N",
    longitude="01131.000,E",
    quality=1,
    altitude="545.4",
    talker="GP",
    satellites="08",
    separation="46.9",
):
    place = f"{latitude},{longitude},{quality},{satellites},0.9,{altitude},M,{separation},M"
    return sentence(f"{talker}GGA,1235{second:05.2f},{place},,")


def rmc(second, latitude="4807.038,N", status="A", mode=",A"):
    return sentence(f"GPRMC,1235{second:05.2f},{status},{latitude},01131.000,E,0.0,0.0,230394,,{mode}")


def gst(second, north, east, up):
    return sentence(f"GNGST,1235{second:05.2f},1.0,0.3,0.2,10,{north},{east},{up}")
