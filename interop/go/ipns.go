package main

import (
	"fmt"
	"time"

	"github.com/ipfs/boxo/ipns"
	"github.com/ipfs/boxo/path"
	"github.com/ipfs/boxo/util"
)

func sealIpns(r request) reply {
	value, expires := must(path.NewPath(r.Value)), must(util.ParseRFC3339(r.Expires))
	var options []ipns.Option
	if r.V2Only {
		options = append(options, ipns.WithV1Compatibility(false))
	}
	record := must(ipns.NewRecord(r.key(), value, r.Sequence, expires, time.Duration(r.TTL), options...))
	return reply{"record": hexBytes(must(ipns.MarshalRecord(record)))}
}

func openIpns(r request) reply {
	record := must(ipns.UnmarshalRecord(r.Record))
	check(ipns.ValidateWithName(record, must(ipns.NameFromString(r.Name))))
	return reply{
		"value":    must(record.Value()).String(),
		"sequence": fmt.Sprint(must(record.Sequence())),
		"expires":  util.FormatRFC3339(must(record.Validity())),
		"ttl":      fmt.Sprint(int64(must(record.TTL()))),
	}
}
