// Command servers answers DNS and NTP inside a guest. Each argument is ADDRESS=WHAT, where WHAT is one of:
//
//	dns      a name server, for which time.test is ADDRESS and no other name exists
//	SECONDS  a time server whose clock starts at that Unix time
//	silent   a time server that never answers
//	forged   one whose answers belong to no request
//	unsynced one that admits to not knowing the time
package main

import (
	"bytes"
	"encoding/binary"
	"log"
	"net"
	"os"
	"strconv"
	"strings"
	"time"
)

var started = time.Now()

func main() {
	for _, arg := range os.Args[1:] {
		address, what, _ := strings.Cut(arg, "=")
		if what == "dns" {
			serve(address+":53", func(query []byte) []byte { return answerName(query, net.ParseIP(address).To4()) })
		} else {
			serve(address+":123", func(query []byte) []byte { return answerTime(query, what) })
		}
	}
	log.Print("listening")
	select {}
}

func serve(address string, answer func([]byte) []byte) {
	conn, err := net.ListenPacket("udp4", address)
	if err != nil {
		log.Fatal(err)
	}
	go func() {
		for {
			query := make([]byte, 512)
			n, client, err := conn.ReadFrom(query)
			if err != nil {
				log.Fatal(err)
			}
			if reply := answer(query[:n]); reply != nil {
				_, _ = conn.WriteTo(reply, client) // the client may have gone
			}
		}
	}()
}

func answerName(query []byte, address net.IP) []byte {
	const header = 12
	name, rest, _ := bytes.Cut(query[header:], []byte{0})
	reply := bytes.Clone(query[:header+len(name)+5])
	copy(reply[2:], "\x85\x80\x00\x01\x00\x00\x00\x00\x00\x00") // an authoritative reply to one question
	const typeA, noSuchName = 1, 3
	if string(name) != "\x04time\x04test" {
		reply[3] |= noSuchName
	} else if binary.BigEndian.Uint16(rest) == typeA {
		reply[7] = 1
		reply = append(append(reply, "\xc0\x0c\x00\x01\x00\x01\x00\x00\x00\x3c\x00\x04"...), address...)
	}
	return reply
}

func answerTime(query []byte, what string) []byte {
	start, err := strconv.ParseInt(what, 10, 64)
	if err != nil {
		start = time.Now().Unix()
	}
	const from1900 = 2208988800
	now := time.Unix(start, 0).Add(time.Since(started))
	stamp := uint64(now.Unix()+from1900)<<32 | uint64(now.Nanosecond())<<32/1e9
	reply := make([]byte, 48)
	reply[0], reply[1] = 4<<3|4, 1 // version 4, from a server, at stratum 1
	copy(reply[24:], query[40:48])
	for _, field := range []int{16, 32, 40} {
		binary.BigEndian.PutUint64(reply[field:], stamp)
	}
	switch what {
	case "silent":
		return nil
	case "forged":
		reply[24]++
	case "unsynced":
		reply[0] |= 3 << 6
	}
	return reply
}
