package kind

import (
	"strconv"
	"strings"
)

// ProfileName returns the file name of a user's profile with this index.
func (k *Kind) ProfileName(index int) string {
	return string(k.Service) + "-user-profile-" + strconv.Itoa(index) + ".xml"
}

// ProfileIndex is the inverse of [Kind.ProfileName].
func (k *Kind) ProfileIndex(name string) (index int, ok bool) {
	digits := strings.TrimSuffix(name[strings.LastIndexByte(name, '-')+1:], ".xml")
	n, err := strconv.ParseUint(digits, 10, 8)
	return int(n), err == nil && k.ProfileName(int(n)) == name
}
