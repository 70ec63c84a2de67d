package pack

import (
	"encoding/binary"
	"slices"
)

const androidManifestName = "AndroidManifest.xml"

// androidManifest returns, in Android's binary XML,
//
//	<manifest package="NAME"><uses-sdk minSdkVersion="24"/></manifest>
//
// Nothing on the target reads it. apksigner refuses a zip without one, and below SDK 24 it demands a v1 signature too.
func androidManifest(name string) []byte {
	const (
		stringPool, document, startTag, endTag, resourceMap = 0x1, 0x3, 0x102, 0x103, 0x180

		none                = 0xffffffff
		utf8Flag            = 1 << 8
		typeString, typeInt = 0x03, 0x10
		minSdkResource      = 0x0101020c
	)
	// The resource map gives ids to the first strings of the pool.
	texts := []string{"minSdkVersion", "manifest", "package", "uses-sdk", name}
	const minSdk, manifest, packageKey, usesSdk, packageName = 0, 1, 2, 3, 4
	var offsets, pool []byte
	for _, text := range texts {
		length := []byte{byte(len(text))}
		if len(text) > 0x7f {
			length = []byte{0x80, byte(len(text))}
		}
		offsets = append(offsets, words(uint32(len(pool)))...)
		pool = slices.Concat(pool, length, length, []byte(text), []byte{0}) // in characters, then in bytes
	}
	pool = append(pool, make([]byte, -len(pool)&3)...)

	position := words(1, none) // a line number and no comment
	start := func(tag, key, raw, kind, value uint32) []byte {
		const attributeLayout, attributeCount, valueSize = 20<<16 | 20, 1, 8
		return chunk(startTag, position,
			words(none, tag, attributeLayout, attributeCount, 0, none, key, raw, kind<<24|valueSize, value))
	}
	end := func(tag uint32) []byte { return chunk(endTag, position, words(none, tag)) }
	return chunk(document, nil, slices.Concat(
		chunk(stringPool, words(uint32(len(texts)), 0, utf8Flag, uint32(28+len(offsets)), 0), append(offsets, pool...)),
		chunk(resourceMap, nil, words(minSdkResource)),
		start(manifest, packageKey, packageName, typeString, packageName),
		start(usesSdk, minSdk, none, typeInt, 24),
		end(usesSdk),
		end(manifest),
	))
}

func chunk(kind uint32, header, body []byte) []byte {
	headerSize := uint32(8 + len(header))
	return slices.Concat(words(headerSize<<16|kind, headerSize+uint32(len(body))), header, body)
}

func words(values ...uint32) []byte {
	var b []byte
	for _, v := range values {
		b = binary.LittleEndian.AppendUint32(b, v)
	}
	return b
}
