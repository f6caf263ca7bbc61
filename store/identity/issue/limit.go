package issue

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"

	"feedgate/store/identity"
)

// LimitFile names the one file in which commands keep an owner's limit.
func LimitFile(owner string) string {
	sum := sha256.Sum256([]byte(owner))
	return fmt.Sprintf("limit-%s-%x.json", slug(owner), sum[:4])
}

// Limit returns the text of that file.
func Limit(owner string, l identity.Limit) ([]byte, error) {
	type entry struct {
		Owner string `json:"owner"`
		identity.Limit
	}
	data, err := json.MarshalIndent(map[string][]entry{"limits": {{owner, l}}}, "", "  ")
	return append(data, '\n'), err
}
