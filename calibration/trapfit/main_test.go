package trapfit

import (
	"testing"

	"ionglide/internal/testheap"
)

func TestMain(m *testing.M) { testheap.Run(m) }
